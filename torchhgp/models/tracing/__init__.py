"""Read an `nn.Module` by running it.

`reader.py` is the entry, `arguments.py` checks what it is given, and `batches.py` takes each batch through
three jobs, which have a folder each. A folder imports only from those before it.

1. `record/` runs the model, and writes what happens to its signals on a tape.
2. `infer/` works out from the tape what the model does not declare: neurons that are written out in
   `forward`, what each layer sends, and which axes are batch and time.
3. `build/` replays the tape with unit ids in place of values, which makes the `Circuit`, and counts spikes.
4. `values/` keeps what a program needs of the tape, and makes the circuit with values of it on request.

All four use these words:

| word | meaning |
| --- | --- |
| signal | a tensor that depends on an input or a neuron. Any other tensor is a *constant* |
| tape | the list of operations on signals in one run of the model |
| site | a neuron module, or one place in the code where a threshold or activation function is called |
| call | one firing of a site. A model that loops over time makes one in each step |
| known class | a neuron or activation class of torch or of a framework. It is not followed inside |
| declared class | a neuron class that the user names in `neuron_types`. It is followed inside |
| drive | the input current of a layer of neurons |
| sample axes | the batch and time axes, along which the same neurons repeat |

A model is arbitrary code, so some decisions rest on how models are usually written. Each such rule is
described where it is applied, in a sentence that starts with "Guess:". Search for that word to list them.
"""
