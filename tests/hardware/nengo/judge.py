"""Runs in the environment of nengo-loihi. It reads a request as JSON, and prints what each core uses."""

import json
import sys
import warnings

import nengo
import nengo_loihi
import numpy as np
from nengo_loihi.block import LoihiBlock, Synapse
from nengo_loihi.builder.validate import validate_block

INDEXED, DENSE = 0, 3  # nengo-loihi's formats of a row


def population(shape):
    count = int(np.prod(shape))
    kind = nengo_loihi.neurons.LoihiSpikingRectifiedLinear()
    return nengo.Ensemble(count, 1, neuron_type=kind, gain=np.ones(count), bias=np.zeros(count))


def convolution_blocks(shape, layers):
    """Build a chain of unpadded 3 x 3 convolutions, each given as its channels, stride and block shape."""
    generator = np.random.default_rng(0)
    with nengo.Network(seed=0) as network:
        nengo_loihi.add_params(network)
        senders = population(shape)
        network.config[senders].on_chip = False
        for channels, stride, block in layers:
            kernel = generator.normal(0, 0.05, (3, 3, shape[0], channels))
            transform = nengo.Convolution(channels, shape, (3, 3), (stride, stride), "valid", False, kernel)
            shape = transform.output_shape.shape
            receivers = population(shape)
            network.config[receivers].block_shape = nengo_loihi.BlockShape(tuple(block), shape)
            nengo.Connection(senders.neurons, receivers.neurons, transform=transform, synapse=None)
            senders = receivers
    with nengo_loihi.Simulator(network, target="sim", progress_bar=False) as simulator:
        return list(simulator.model.blocks)


def listed_block(size, rows):
    """A core whose axons each reach a row of slots. It raises if nengo-loihi refuses it."""
    block = LoihiBlock(size)
    for form in (INDEXED, DENSE):
        chosen = [row for row in rows if (row[-1] - row[0] < len(row)) == (form == DENSE)]
        if chosen:
            synapse = Synapse(len(chosen))
            synapse._set_weights_indices([np.ones(len(row)) for row in chosen], chosen, compression=form)
            block.add_synapse(synapse)
    validate_block(block)
    return block


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    request = json.load(sys.stdin)
    if "cores" in request:
        blocks = [listed_block(*core) for core in request["cores"]]
    else:
        blocks = convolution_blocks(request["shape"], request["layers"])
    print(json.dumps([{key: int(used) for key, (used, _) in each.utilization().items()} for each in blocks]))
