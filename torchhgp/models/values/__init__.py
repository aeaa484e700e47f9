"""What a network computes: its weights, biases, delays and neurons. Both readers state it in this one form.

The circuit that is partitioned holds only wiring, in which equal terms fall together and time is left out. So
a reader also keeps the model's values, and makes a second circuit of them when a program is asked for.

| file | job |
| --- | --- |
| `neuron.py` | the one neuron that covers the frameworks' usual ones, and its step |
| `circuit.py` | the circuit with values |
| `kept.py` | what a graph holds until that circuit is asked for |
| `synapses.py` | lists the synapses and the biases of some neurons |
| `simulation.py` | runs layers of neurons from lists of synapses |
| `measuring.py` | the rates of a NIR graph, from such a run |
"""
