"""The presets: each is a few changes to another."""

from dataclasses import replace

from torchhgp.errors import InputError
from torchhgp.options import Annealing, Coarsening, Options

_RATED = Coarsening(per_pin=True, noise=0.02, candidates=4)

PAPER = Options(_RATED, prefix_rounds=16)
DEFAULT = Options(
    replace(_RATED, materialise=False, twins=8, leftovers=True),
    annealing=Annealing(sweeps=20),
    grown=Annealing(sweeps=60, heat=0.25),
    pack=True,
)
FAST = replace(DEFAULT, annealing=Annealing(sweeps=8), grown=Annealing(sweeps=20, heat=0.25))
QUALITY = replace(
    DEFAULT, annealing=Annealing(sweeps=100), grown=Annealing(sweeps=400, heat=0.25), attempts=2
)

PRESETS = {"paper": PAPER, "fast": FAST, "default": DEFAULT, "quality": QUALITY}


def preset_options(name: str) -> Options:
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"No preset is called {name!r}. Use one of {', '.join(PRESETS)}.")
    return PRESETS[name]
