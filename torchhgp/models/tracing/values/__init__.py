"""Keep the values of a model's first batch, and make the circuit with values of them on request.

The tape lists every step of the example. So the input of each layer in the *last* step of the first sample is
followed back through the tape, until it meets the outputs of other layers. The step of such an output tells
the synapse's delay. Nothing of this runs unless a program is asked for.

| file | job |
| --- | --- |
| `keeping.py` | the entry: copies from a tape what is needed later, and records a short run |
| `operations.py` | the kept operations, each of which says what an element of its result is made of |
| `translation.py` | turns each operation of the tape into one of those |
| `following.py` | follows elements back through those operations, and adds their stages to a circuit |
| `assembly.py` | the circuit of the whole model, with its recurrence, early biases and last layer |
"""
