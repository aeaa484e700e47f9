"""The program of a mapped network: what each core must hold to give the model's spikes.

It joins the circuit with values (`models/values/`) to the cores' routing tables. `results/program.py` has the
class that users see, and `results/exports/` its exports.

| file | job |
| --- | --- |
| `timing.py` | the step at which each layer starts, so that all paths stay in step |
| `cores.py` | one core's neurons and synapses |
| `running.py` | runs the cores' tables |
| `checking.py` | compares such a run with the model's own |
| `needs.py` | what the program needs of a chip |
| `saving.py` | writes all cores to a file |

A *layer* is a set of nodes that start in the same step: a population, or those of its relays that lie equally
many hops in front of it. A layer's *lag* is that step.
"""
