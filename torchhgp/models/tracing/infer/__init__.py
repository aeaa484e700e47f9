"""Work out from a tape what the model does not declare: its neurons, and its batch and time axes.

Neurons may be written out in `forward`, as a membrane and a threshold. These are found in the flow of data,
and the tape is rewritten as if a neuron class had been called there.

| file | job |
| --- | --- |
| `neurons.py` | the entry: lists the thresholds and activations, and rewrites the tape |
| `dataflow.py` | follows values, to find the membrane behind each of those candidates |
| `grouping.py` | decides which candidates are the same neurons, and which are neurons at all |
| `activations.py` | gives one layer of neurons to an activation function that is written out |
| `senders.py` | decides what each layer sends: its spikes, a function of them, or its voltage |
| `linear.py` | adds the neurons of `linear="neurons"`, once the axes are known |

Axes are told apart by what the model does with them, never by their sizes.

| file | job |
| --- | --- |
| `axes.py` | the entry: decides which axes of each input are batch and time, or asks the user |
| `evidence.py` | replays the tape on positions in the input, to see how each axis is treated |

Most of the tracer's guesses are in this folder. Each is described in a sentence that starts with "Guess:".
"""
