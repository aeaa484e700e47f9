"""Make the circuit from a tape whose neurons and axes are known, and measure its spikes.

The tape is replayed with the id of a unit (see `models/circuit.py`) in place of each value. An input holds
the ids of its population, the same in every sample and step. Weights and sums make new units, and a `Fire`
makes the units that reach it drive a population. So the copies of a layer over batch and time fall together.

| file | job |
| --- | --- |
| `builder.py` | the entry: the replay, with a method for each kind of operation |
| `layout.py` | finds the neurons in a tensor that also has batch and time axes |
| `populations.py` | wires each call of neurons into its population, and gives last weights a population |
| `matching.py` | decides which calls are the same population |
| `growth.py` | tests that no layer got a population for each step |
| `doubling.py` | tests that no layer got a population for each of its comparisons |
| `delays.py` | layers that run along time |
| `padding.py` | notices a delay that outlasts the example |
| `products.py` | products of two signals |
| `pools.py` | notes the pooling layers, which may become populations |
| `spike_tensors.py` | where a tape holds each layer's spikes |
| `measuring.py` | adds those up over all batches, to rates and a sample of steps |
| `diagnostics.py` | warnings, where the circuit may differ from the network that the user means |
"""
