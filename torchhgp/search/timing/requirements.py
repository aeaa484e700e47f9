"""What the objective "time" must know of a chip."""

from torchhgp.errors import InputError
from torchhgp.hardware.chips import Chip, Costs
from torchhgp.hardware.constraints import Constraints


def require_costs(constraints: Constraints) -> tuple[Chip, Costs]:
    """Refuse limits that say too little of the chip to search for time."""
    chip = constraints.chip
    if chip is None or chip.costs is None:
        owner = f"{chip.name} has" if chip else "these limits have"
        raise InputError(
            f'objective="time" needs the costs of a chip, and {owner} none. Use loihi1, a torchhgp.Chip with '
            "costs, or a chip file with [costs]. To change a limit of a chip and keep its costs, use "
            "dataclasses.replace on torchhgp.constraints.resolve(chip)."
        )
    if chip.cores is None and constraints.max_parts is None:
        raise InputError(
            f'objective="time" needs to know how many cores it may use, and {chip.name} does not say. '
            "Give the chip its cores or its mesh, or set max_parts."
        )
    return chip, chip.costs
