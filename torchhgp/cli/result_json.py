"""A result as the fields of a JSON object."""

import dataclasses
from typing import TYPE_CHECKING, Any

from torchhgp.hardware.constraints import PART_LIMITS

if TYPE_CHECKING:
    from torchhgp import Partition
    from torchhgp.results.mapped import Mapped
    from torchhgp.results.outcome import Outcome


def result_json(result: "Partition", mapped: "Mapped") -> dict[str, Any]:
    """The object that `--json` prints. `mapped` is the result itself, or its placement."""
    from torchhgp.results.reports.layer_costs import layer_costs

    outcome = mapped._outcome
    chip = result.constraints.chip
    return {
        "connectivity": result.connectivity,
        "cut": result.cut,
        "num_parts": result.num_parts,
        "valid": result.valid,
        "violations": result.violations,
        "chip": None if chip is None else chip.name,
        "num_chips": mapped.num_chips,
        "limits": result.constraints.limits(),
        "weight_bits": result.constraints.memory.weight_bits,
        "share_kernels": result.constraints.share_kernels,
        "fullest": {name: max(outcome.score.counts(name).tolist(), default=0) for name in PART_LIMITS},
        "seconds": result.seconds,
        "num_relays": result.num_relays,
        "block_shapes": result.block_shapes,
        "populations": {name: cost._asdict() for name, cost in layer_costs(outcome).items()},
        "packets_needed": result.packets_needed,
        "packets_delivered": result.packets_delivered,
        "step_time": mapped.step_time,
        "step_energy": mapped.step_energy,
        "prediction": _prediction(outcome),
        "placement": _placement(outcome),
    }


def _prediction(outcome: "Outcome") -> dict[str, Any] | None:
    prediction = outcome.prediction
    if prediction is None or not outcome.num_parts:
        return None
    core = int(outcome.cores[prediction.part])
    return {"recorded_steps": prediction.steps, "busiest_core": core, "bound_by": prediction.cost}


def _placement(outcome: "Outcome") -> dict[str, Any] | None:
    if outcome.placed is None:
        return None
    return {
        "mesh": dataclasses.asdict(outcome.placed.mesh),
        "cores": outcome.cores.tolist(),
        "hops": outcome.links.hops,
        "between_chips": outcome.links.between_chips,
        "busiest_link": outcome.links.busiest,
    }
