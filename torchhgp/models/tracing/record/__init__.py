"""Run a model on one batch, and record on a tape what happens to its signals.

The model really runs, on copies of its state. Each torch operator that touches a signal is intercepted, and a
rule turns it into the few kinds of operation that a tape holds. A known neuron class is not followed inside:
its call becomes a `Fire`. Last, the operations that reach no neuron or output are dropped.

| file | job |
| --- | --- |
| `tape.py` | the result, and the only file that `infer/` and `build/` need in full. Read it first |
| `runner.py` | the entry: runs a batch, and runs it again where one run is not enough |
| `examples.py` | turns `example_inputs` into calls of the model, one for each step if asked |
| `sandbox.py` | restores the model and the random generators afterwards |
| `recorder.py` | wraps each module's `forward`, and records the calls of neuron modules |
| `frameworks.py` | what is known of the neuron classes of snnTorch, Norse, SpikingJelly and Sinabs |
| `cells.py` | the parameters of those classes, for a program |
| `constants.py` | copies of the model's weights, biases and factors, for a program |
| `interceptor.py` | sees each operator, and hands it to its rule |
| `rules/` | what each operator does to signals |
| `signals.py` | tracks which tensors are signals, and appends to the tape |
| `extraction.py` | tests whether the network depends on a value that left torch, as through `.item()` |
| `pruning.py` | drops unused operations, and raises if an unsupported one remains |
| `inspection.py`, `tensors.py` | helpers for a model's modules and running lines, and for tensors' values |
| `torch_internals.py` | every use of a private part of torch |
"""
