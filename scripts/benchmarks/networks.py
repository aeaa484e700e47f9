"""The benchmark's networks by name, each written once as an `.snn` file.

Spike rates are synthetic, so only on the networks in PUBLISHED does connectivity compare with the paper's.
"""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import irregular, layered
from .layered import Targets

CACHE = Path(tempfile.gettempdir(), "torchhgp-benchmark")
MEDIAN_RATE, RATE_VARIATION = 0.23, 1.58  # of the log-normal spike rates


class Limits(NamedTuple):
    max_size: int
    max_inbound: int | None = None


class Recipe(NamedTuple):
    build: Callable[[], Targets]
    limits: Limits
    shuffled: bool = False  # ids and edge order, so that neither gives the structure away
    median_rate: float = MEDIAN_RATE


class Network(NamedTuple):
    name: str
    path: Path
    limits: Limits


SMALL, LARGE = Limits(1024, 4096), Limits(4096, 65_536)

# The ten columns of the paper's table, in its order; the first four stand for its `-model` networks.
PAPER = {
    "cnn-20k": Recipe(partial(layered.cnn, (4, 10, 10), 512), SMALL),
    "cnn-110k": Recipe(layered.cnn, SMALL),
    "cnn-216k": Recipe(partial(layered.cnn, (56, 120, 120), 512), LARGE),
    "cnn-302k": Recipe(partial(layered.cnn, (48, 256, 272), 128), LARGE),
    "lenet": Recipe(layered.lenet, SMALL),
    "alexnet": Recipe(layered.alexnet, LARGE),
    "vgg11": Recipe(layered.vgg11, LARGE),
    "rand-16k": Recipe(partial(irregular.reservoir, 128), SMALL),
    "rand-64k": Recipe(partial(irregular.reservoir, 256, 192, 12.8), SMALL),
    "rand-256k": Recipe(partial(irregular.reservoir, 512, 256, 9.0), SMALL),
}

# Drawn afresh from the authors' parameters. They publish connectivities of 72,360 and 629,264.
PUBLISHED = {
    "cube-16k": Recipe(partial(irregular.cube, 16_384, 128), SMALL, median_rate=1),
    "cube-64k": Recipe(partial(irregular.cube, 65_536, 192), SMALL, median_rate=1),
}
SCATTERED = {f"uniform-{size}k": Recipe(partial(irregular.uniform, 1000 * size), SMALL) for size in (16, 160)}

# Under its tight limits, each needs more parts than its size alone would.
_TIGHT = {
    "residual": (layered.residual, Limits(256, 512)),
    "depthwise": (layered.depthwise, Limits(256, 256)),
    "clustered": (irregular.clustered, Limits(512, 1536)),
    "local": (irregular.locally_connected, Limits(384, 512)),
}
KINDS = {
    name + suffix: Recipe(build, limits, shuffled=True)
    for name, (build, tight) in _TIGHT.items()
    for suffix, limits in (("", SMALL), ("-tight", tight))
}

# Each grows more than tenfold in pins, and keeps its local structure.
FAMILIES = {
    "CNN": {f"cnn-side{side}": Recipe(partial(layered.cnn, side=side), SMALL) for side in (16, 24, 40, 56)},
    "recurrent": {
        f"rand-side{side}": Recipe(partial(irregular.reservoir, side), SMALL)
        for side in (80, 120, 176, 256, 384, 560)
    },
}

# To warm up on: between them they take both starts of the search.
TINY = {
    "tiny-cnn": Recipe(partial(layered.cnn, (4, 4), 8, side=8), Limits(128, 512)),
    "tiny-rand": Recipe(partial(irregular.reservoir, 20, 12, 2.0), Limits(64, 96)),
}

RECIPES = {
    **PAPER,
    "cnn-pruned": Recipe(lambda: layered.pruned(layered.cnn(), 0.3), SMALL),
    **PUBLISHED,
    **SCATTERED,
    **KINDS,
    **FAMILIES["CNN"],
    **FAMILIES["recurrent"],
    **TINY,
}
SETS = {
    "quick": ["lenet", "cnn-20k", "residual", "clustered-tight"],
    "suite": ["lenet", "cnn-110k", "cnn-pruned", "vgg11", "rand-16k", "rand-64k", "rand-256k"],
    "paper": list(PAPER),
    "published": list(PUBLISHED),
    "scattered": list(SCATTERED),
    "kinds": list(KINDS),
}


def find(words: list[str], cache: Path = CACHE) -> list[Network]:
    """The networks that names, sets and files stand for. A file is `PATH[:MAX_SIZE[:MAX_INBOUND]]`."""
    names = dict.fromkeys(name for word in words for name in SETS.get(word, [word]))
    return [
        Network(name, cache / f"{name}.snn", RECIPES[name].limits) if name in RECIPES else _from_file(name)
        for name in names
    ]


def _from_file(word: str) -> Network:
    numbers: list[int] = []
    while len(numbers) < 2 and (last := word.rpartition(":")[2]).isdecimal() and last != word:
        word = word.rpartition(":")[0]
        numbers.insert(0, int(last))
    path = Path(word).absolute()
    if not path.is_file() or path.suffix not in (".snn", ".hgr"):
        raise SystemExit(
            f"{word!r} is no network, set, .snn file or .hgr file.\n"
            f"Sets: {' '.join(SETS)}\nNetworks: {' '.join(RECIPES)}"
        )
    # No recipe's name has a dot, so a file is never mistaken for one.
    return Network(path.name if path.stem in RECIPES else path.stem, path, Limits(*numbers or SMALL))


def built(network: Network) -> Network:
    """The same network, once its file exists."""
    if not network.path.exists():
        print(f"Building {network.name} in {network.path.parent}", flush=True)
        recipe = RECIPES[network.name]
        network.path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = network.path.with_suffix(f".{os.getpid()}.partial")
        try:
            write_snn(unfinished, recipe.build(), recipe.shuffled, median_rate=recipe.median_rate)
            unfinished.replace(network.path)
        finally:
            unfinished.unlink(missing_ok=True)
    return network


def write_snn(
    path: Path, targets: Targets, shuffled: bool = False, seed: int = 0, median_rate: float = MEDIAN_RATE
) -> None:
    """Write one edge for each neuron that has targets."""
    generator, count = np.random.default_rng(seed), len(targets)
    spread = np.sqrt(np.log1p(RATE_VARIATION**2))
    rates = generator.lognormal(np.log(median_rate), spread, count).astype("<f4")
    ids = (generator.permutation(count) if shuffled else np.arange(count)).astype("<u4")
    order = generator.permutation(count) if shuffled else range(count)
    senders = [neuron for neuron in order if len(targets[neuron])]
    with path.open("wb") as file:
        file.write(np.array([count, len(senders)], "<u4").tobytes())
        for neuron in senders:
            reached = ids[targets[neuron]] if shuffled else targets[neuron].astype("<u4", copy=False)
            file.write(np.array([len(reached), ids[neuron]], "<u4").tobytes())
            file.write(reached.tobytes() + rates[neuron].tobytes())
