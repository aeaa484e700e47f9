"""What differs between PyNN's back ends, if one time step is to be one step of a discrete neuron."""

from typing import Any, NamedTuple

from torchhgp.errors import InputError

NEEDED = ("Population", "Projection", "FromListConnector", "StaticSynapse", "get_time_step")


class Stepping(NamedTuple):
    """How a back end takes its time steps. All times are in steps.

    Attributes:
        holds_current: whether a synaptic current is constant within a step. Otherwise it decays there too.
        added_delay: a spike with the delay d first moves a voltage d + `added_delay` steps later.
        shortest_delay: that a synapse can have.
        first_spike: the earliest time at which a spike source can fire.
        first_step: the time that a neuron's spike gets if it fires in the very first step.
        refractory: the refractory period with which a neuron skips the one step after its spike.
        longest_time_constant: what stands for a neuron without a leak.
    """

    holds_current: bool
    added_delay: int
    shortest_delay: int
    first_spike: int
    first_step: int
    refractory: int
    longest_time_constant: float


# These follow sPyNNaker's source. Its numbers have 15 bits behind the point, too few for a slower leak.
SPINNAKER = Stepping(
    holds_current=True,
    added_delay=0,
    shortest_delay=1,
    first_spike=0,
    first_step=0,
    refractory=1,
    longest_time_constant=1e3,
)
NEST = Stepping(
    holds_current=False,
    added_delay=1,
    shortest_delay=1,
    first_spike=2,
    first_step=1,
    refractory=1,
    longest_time_constant=1e12,
)
BRIAN2 = NEST._replace(shortest_delay=0, first_spike=0, first_step=0, refractory=2)


def stepping_of(sim: Any) -> Stepping:
    """NEST keeps closest to PyNN's own definitions, so it stands for every other back end."""
    name = getattr(sim, "__name__", "").lower()
    if "spynnaker" in name or "spinnaker" in name:
        return SPINNAKER
    return BRIAN2 if "brian2" in name else NEST


def require_backend(sim: Any) -> None:
    if not all(hasattr(sim, name) for name in NEEDED):
        raise InputError(
            f"sim is {sim!r}, which is no PyNN back end. Give its module, as after "
            "`import spynnaker.pyNN as sim`, and call sim.setup() first."
        )


def require_whole_steps(sim: Any) -> None:
    state = getattr(getattr(sim, "simulator", None), "state", None)
    if getattr(state, "spike_precision", None) == "off_grid":
        raise InputError(
            "NEST is set to fire between time steps, and a program's neurons fire only at steps. Give "
            'sim.setup the argument spike_precision="on_grid".'
        )
