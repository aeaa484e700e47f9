"""A delay with no weights of its own is noticed when it outlasts the example."""

from collections import deque

import pytest
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import layer, neuron
from torch import nn

from tests.models.modules import Function, exciting, spikes
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DELAY = 6


class Queue(nn.Module):
    def __init__(self):
        super().__init__()
        self.waiting = deque()

    def forward(self, z):
        self.waiting.append(z)
        return self.waiting.popleft() if len(self.waiting) > DELAY else torch.zeros_like(z)


class Ring(nn.Module):
    def __init__(self):
        super().__init__()
        self.slots, self.step = torch.zeros(DELAY + 1, 2, 5), 0

    def forward(self, z):
        self.slots[self.step % (DELAY + 1)] = z
        self.step += 1
        return self.slots[self.step % (DELAY + 1)].clone()


class ShiftRegister(Ring):
    def forward(self, z):
        self.slots = torch.cat([z[None], self.slots[:-1]])
        return self.slots[-1]


def padded(z, delay=DELAY):
    return F.pad(z, (0, 0, 0, 0, delay, 0))[: len(z)]


def assigned(z):
    delayed = torch.zeros_like(z)
    delayed[DELAY:] = z[:-DELAY]
    return delayed


def rolled(z):
    delayed = z.roll(DELAY, 0)
    delayed[:DELAY] = 0
    return delayed


def gathered(z):
    steps = torch.arange(len(z))[:, None, None] + DELAY - torch.tensor([0, 1, 2, 3, DELAY])
    return F.pad(z, (0, 0, 0, 0, DELAY, 0)).gather(0, steps.expand(z.shape))


STEPPED = {"SpikingJelly": lambda: layer.Delay(DELAY), "queue": Queue, "ring": Ring, "shift": ShiftRegister}
WHOLE = {
    "SpikingJelly, all steps": layer.Delay(DELAY, "m"),
    "padded": padded,
    "assigned": assigned,
    "rolled": rolled,
    "listed": lambda z: torch.stack(
        [z[t - DELAY] if t >= DELAY else 0 * z[0].new_ones(2, 5) for t in range(len(z))]
    ),
    "one channel": lambda z: torch.cat([z[..., :4], padded(z[..., 4:])], -1),
    "one gathered channel": gathered,
}


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("name", [*STEPPED, *WHOLE])
def test_a_skip_connection_through_a_long_delay_warns_with_a_remedy_that_works(name, is_first):
    is_stepped = name in STEPPED
    delay = STEPPED[name]() if is_stepped else WHOLE[name]

    def forward(x, first, second, last, *_):
        z = first(x)
        terms = [second(z), delay(z)]
        return last(terms[is_first] + terms[not is_first])

    def synapses(steps):
        nodes = [neuron.IFNode(step_mode="s" if is_stepped else "m") for _ in range(3)]
        first = nn.Sequential(exciting(6, 5), nodes[0])
        second = nn.Sequential(exciting(5, 5), nodes[1], exciting(5, 5))
        model = Function(forward, first, second, nodes[2], *[delay] * isinstance(delay, nn.Module))
        return from_module(
            model, spikes(steps, 2, 6), time_axis=0 if is_stepped else None, rates=1
        ).num_synapses

    with pytest.warns(UserWarning, match="gave only zeros in every step.*more steps"):
        assert synapses(DELAY - 1) < 85
    assert synapses(DELAY + 1) == 85


def test_sums_that_start_from_zeros_are_no_delays():
    def forward(x, first, second, cell):
        halves = torch.zeros(2, 4)
        halves[:, :2] += first(x)
        halves[:, 2:] += second(x)
        return cell(torch.zeros(2, 4) + halves)

    model = Function(forward, exciting(6, 2), exciting(6, 2), neuron.IFNode())
    assert from_module(model, spikes(5, 2, 6), time_axis=0, rates=1).num_synapses == 24
