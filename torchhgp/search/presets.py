"""The presets: each is a few changes to another. They were tuned on the benchmark's kinds of network."""

from dataclasses import replace

from torchhgp.errors import InputError
from torchhgp.search.options import Annealing, Coarsening, Options

PAPER = Options(Coarsening(per_pin=True, noise=0.02, candidates=4, exact_matching=True), prefix_rounds=16)

# For short runs over many levels: cool, never far from where they start, and in few batches.
BRIEF = Annealing(sweeps=6, boost=30, temperature=0.4, warming=0.5, cooling=4, strict=0.1, batches=4)

DEFAULT = Options(
    Coarsening(
        per_pin=True,
        noise=0.06,
        candidates=2,
        exact_matching=True,
        materialise=False,
        rated_degree=96,
        twins=8,
        near_twins=True,
        two_hop=True,
    ),
    annealing=replace(BRIEF, spacing=2, looks=2),
    many_parts=replace(BRIEF, sweeps=7, boost=10, temperature=0.2, edge_floor=0.7, batches=8, looks=2),
    sparse=Annealing(sweeps=7, boost=20, temperature=0.65, cooling=20, slack=0.15, strict=0.01, batches=4),
    dense=replace(BRIEF, sweeps=12, spacing=2, batches=8, looks=2),
    grown=Annealing(sweeps=50, temperature=0.6, cooling=6, strict=0.1, slack=0.06, edge_floor=0.2),
    sparse_passes=3,
    circuits=True,
    pack=True,
)
FAST = replace(
    DEFAULT,
    coarsening=replace(DEFAULT.coarsening, rated_degree=48, candidates=1, twins_alone=0.65),
    annealing=replace(BRIEF, sweeps=3, boost=20, spacing=2, temperature=0.25),
    many_parts=replace(BRIEF, sweeps=4, boost=15, spacing=2, temperature=0.3),
    sparse=Annealing(sweeps=3, boost=20, spacing=2, strict=0.1, batches=4),
    dense=None,
    grown=Annealing(sweeps=12, temperature=0.35, cooling=6, slack=0.06),
    widest=4,
    most_scatter=0.5,
    sparse_passes=1,
    effort=0.5,
)
QUALITY = replace(
    DEFAULT,
    annealing=Annealing(sweeps=14, boost=30, temperature=0.6, strict=0.1, looks=2),
    grown=Annealing(sweeps=450, temperature=0.7, cooling=16, strict=0.1, slack=0.1, edge_floor=0.25, looks=3),
    many_parts=Annealing(sweeps=8, boost=30, temperature=0.25, cooling=4, strict=0.1, looks=2),
    dense=None,
    trials=(0.2, 0.2),
    most_scatter=float("inf"),
    idle=0.0005,
    least_work=2000,
    effort=1.75,
    passes=12,
    sparse_passes=24,
)

PRESETS = {"paper": PAPER, "fast": FAST, "default": DEFAULT, "quality": QUALITY}


def preset_options(name: str) -> Options:
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"No preset is called {name!r}. Use one of {', '.join(PRESETS)}.")
    return PRESETS[name]
