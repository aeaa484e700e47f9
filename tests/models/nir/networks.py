"""Short ways to write NIR graphs."""

import nir
import numpy as np


def source(*shape):
    return nir.Input({"input": np.array(shape)})


def linear(inputs, outputs):
    return nir.Linear(np.ones((outputs, inputs)))


def lif(*shape):
    return nir.LIF(*[np.ones(shape)] * 4)


def chain(*nodes):
    return nir.NIRGraph.from_list(*nodes, nir.Output({"output": np.array([1])}), type_check=False)


def residual_stream():
    """Three blocks, each of which reads the sum of all linear bottlenecks before it."""
    nodes, edges = {"input": source(6)}, []
    for at, before in enumerate(["input", "lif0", "lif1"]):
        nodes |= {f"down{at}": linear(6, 2), f"up{at}": linear(2, 6), f"lif{at}": lif(6)}
        edges += [(before, f"down{at}"), (f"up{at}", f"lif{at}")]
        edges += [(f"down{earlier}", f"up{at}") for earlier in range(at + 1)]
    return nir.NIRGraph(nodes, edges, type_check=False)
