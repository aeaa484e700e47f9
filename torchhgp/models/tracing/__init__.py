"""Read an `nn.Module` by running it.

One real forward pass is recorded on a tape, in terms of a few kinds of step. The tape is pruned to what
reaches a neuron or an output, replayed once to tell batch and time from neurons, and once more with unit
ids in place of values, which builds the circuit.
"""
