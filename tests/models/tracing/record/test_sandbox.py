"""Reading a model leaves it as it was."""

import contextlib
import multiprocessing
import os
import random
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import snntorch as snn
import torch
from spikingjelly.activation_based import neuron
from torch import nn

from tests.models.modules import Function
from torchhgp import Error, from_module


class Restless(nn.Module):
    def __init__(self):
        super().__init__()
        self.weight, self.log, self.calls = nn.Parameter(torch.ones(5)), [], 0

    def forward(self, x):
        self.weight.data.mul_(2)
        self.log.append(x)
        self.calls += 1
        return x * self.weight + torch.rand(5) + random.random() + np.random.rand()


def state_of(value):
    if isinstance(value, torch.Tensor):
        return id(value), value._version, value.grad_fn, value.tolist()
    if isinstance(value, nn.Module):
        return state_of(vars(value))
    if isinstance(value, dict):
        return {name: state_of(each) for name, each in value.items()}
    return list(map(state_of, value)) if isinstance(value, list) else value


def generators():
    return (
        torch.get_rng_state().tolist(),
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
    )


@pytest.mark.parametrize("last", [lambda x: x, lambda x: x / x.flip(1) @ torch.eye(5), lambda x: x[9]])
def test_model_input_and_generators_are_left_alone_also_after_an_error(last):
    layers = [
        nn.Linear(6, 5),
        nn.BatchNorm1d(5),
        Restless(),
        snn.Leaky(0.9, init_hidden=True),
        neuron.LIFNode(),
    ]
    model = nn.Sequential(Function(lambda x: x.sub_(1)), *layers)
    model[1].eval().register_forward_hook(lambda *_: None)
    model(torch.rand(4, 6))
    model.append(Function(last))
    x = torch.rand(3, 2, 6)
    before = state_of([model, x]), generators()
    with contextlib.suppress(Error):
        from_module(model, x, time_axis=0, rates=1)
    assert (state_of([model, x]), generators()) == before


def test_two_threads_can_read_one_model_also_in_inference_mode():
    model = nn.Sequential(nn.Linear(6, 5), nn.Tanh(), nn.Linear(5, 4))

    def synapses(_):
        with torch.inference_mode():
            return from_module(model, torch.rand(2, 6)).num_synapses

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(synapses, range(8))) == {50}
    assert "forward" not in vars(model)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_while_another_thread_reads_the_model_reads_it_too():
    inside, leave, parent = threading.Event(), threading.Event(), os.getpid()

    def pausing(x):
        if os.getpid() == parent:
            inside.set()
            leave.wait()
        return x

    model = nn.Sequential(nn.Linear(6, 5), Function(pausing), nn.Tanh())

    def read():
        is_whole = "forward" not in vars(model) and model.training
        sys.exit(not (is_whole and from_module(model, torch.rand(2, 6)).num_synapses == 30))

    from_module(model[:1], torch.rand(2, 6))  # loads the kernels
    reader = threading.Thread(target=from_module, args=(model, torch.rand(2, 6)))
    child = multiprocessing.get_context("fork").Process(target=read)
    reader.start()
    try:
        assert inside.wait(60)
        child.start()
        child.join(60)
        child.kill()
    finally:
        leave.set()
        reader.join()
    assert child.exitcode == 0
