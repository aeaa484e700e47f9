"""Read an `nn.Module` by running it.

One real forward pass is recorded on a tape, in terms of a few kinds of step. The tape is pruned to what
reaches a neuron or an output, and searched for neurons that are written out in `forward`. It is replayed once
to tell batch and time from neurons, and once more with unit ids in place of values, which builds the circuit.

| phase | begins in | goes on in |
| --- | --- | --- |
| record | `running` | `recorder`, `watcher`, `escapes`; the table of `rules` |
| find bare neurons | `thresholds` | `membranes`, `triggers`, `senders` |
| find the axes | `evidence` | `axes` |
| build the circuit | `wiring` | `firing`, `matching`, `products`, `sequences`, `pools`, `readouts` |
| count spikes | `activity` | `counting` |
"""
