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
