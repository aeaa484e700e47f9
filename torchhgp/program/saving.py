"""Write all cores of a program to one `.npz`, a core at a time."""

import shutil
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.formats.atomic import PathLike, as_path, atomic_write, require_writable
from torchhgp.program.cores import CoreMaker
from torchhgp.runtime.progress import bar

FORMAT_VERSION = 1
# What the file takes for each synapse, route, neuron and core. A core's share is the headers of its arrays.
SYNAPSE_FILE_BYTES, ROUTE_FILE_BYTES, NEURON_FILE_BYTES, CORE_FILE_BYTES = 16, 24, 120, 8192


def require_program_name(path: PathLike) -> None:
    if as_path(path).suffix.lower() != ".npz":
        raise InputError(f"Cannot save a program to {path}: it is NumPy arrays. End the name in .npz.")


def save_program(
    path: PathLike,
    maker: CoreMaker,
    populations: Mapping[str, Population],
    num_synapses: int,
    progress: bool | None,
) -> None:
    """Write the file whole or not at all. docs/program.md lists its arrays."""
    require_program_name(path)
    require_writable(path)
    _require_disk(path, maker, num_synapses)
    general: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "latency": maker.timing.latency,
        "cores": maker.used_cores,
        "host_routes": maker.host_routes(),
        "population_names": list(populations),
        "population_starts": [each.start for each in populations.values()],
    }
    general |= {f"population_shapes/{at}": each.shape for at, each in enumerate(populations.values())}
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w") as archive,
        bar("saving the program", len(maker.used_cores), progress, unit="core") as shown,
    ):
        _write_arrays(archive, "", general)
        for number in maker.used_cores:
            arrays = maker.core(number)._asdict()
            arrays |= arrays.pop("parameters")._asdict()
            _write_arrays(archive, f"{number}/", arrays)
            shown.update()


def _require_disk(path: PathLike, maker: CoreMaker, num_synapses: int) -> None:
    target = as_path(path).resolve()
    if target.exists() and not target.is_file():
        return  # A pipe or a device takes no room in its folder.
    routing = maker.routing
    size = (
        SYNAPSE_FILE_BYTES * num_synapses
        + ROUTE_FILE_BYTES * len(routing.axons.ids)
        + NEURON_FILE_BYTES * len(routing.neurons.ids)
        + CORE_FILE_BYTES * len(maker.used_cores)
    )
    free = shutil.disk_usage(target.parent).free
    if size > free:
        raise InputError(
            f"Cannot write {path}: the program's {num_synapses:,} synapses take about "
            f"{size / 2**20:,.0f} MiB, and {free / 2**20:,.0f} MiB is free. Choose another disk, or take one "
            "core at a time with core()."
        )


def _write_arrays(archive: zipfile.ZipFile, prefix: str, arrays: Mapping[str, Any]) -> None:
    for name, values in arrays.items():
        with archive.open(f"{prefix}{name}.npy", "w", force_zip64=True) as entry:
            np.lib.format.write_array(entry, np.asarray(values), allow_pickle=False)
