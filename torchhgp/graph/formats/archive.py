"""Our `.npz`: the bundles as they are stored, with populations, names and a format version."""

import json
import math
import zipfile
from collections.abc import Iterator
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import (
    MOST_TOTAL_SIZE,
    MOST_TOTAL_WEIGHT,
    Bundles,
    Contents,
    Details,
    Population,
    require_room,
)
from torchhgp.graph.formats import streams
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage import spikes as recording
from torchhgp.graph.storage.quotient import extras_are_sound
from torchhgp.graph.storage.rows import offsets_of
from torchhgp.runtime.memory import require_memory

VERSION = 2  # a graph that needs none of its additions is saved as version 1, which older releases open
VERSION_KEY = "format_version"
KEYS = (
    "node_sizes",
    "weights",
    "source_counts",
    "source_steps",
    "edge_bundle",
    "destination_counts",
    "destination_steps",
    "labels",
)
EXTRA_KEYS = ("extra_steps", "extra_bundle_steps")
SPIKE_KEYS = ("spike_offsets", "spike_nodes", "spike_counts")
LOADING_FACTOR = 3  # the stored arrays, their decoded form, and the canonical copy


def read(path: Path) -> Contents:
    stored = _read_arrays(path)
    try:
        bundles = _decode(path, stored)
        return Contents(
            bundles, *_labels(stored["labels"], len(bundles.node_sizes)), _details(path, stored, bundles)
        )
    except _DamageError as error:
        raise _damaged(path, error) from None


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles = contents.bundles
    labels: dict[str, Any] = {
        "populations": [
            [name, int(each.start), [*map(int, each.shape)]]
            for name, each in (contents.populations or {}).items()
        ],
        "node_names": contents.node_names,
    }
    arrays = {
        VERSION_KEY: np.array(1),
        "node_sizes": _narrow(bundles.node_sizes),
        "weights": bundles.weights,
        "source_counts": _narrow(np.diff(bundles.source_offsets)),
        "source_steps": np.diff(bundles.sources, prepend=np.int32(0)),  # steps repeat, so they compress well
        "edge_bundle": _narrow(bundles.edge_bundle),
        "destination_counts": _narrow(np.diff(bundles.destination_offsets)),
        "destination_steps": np.diff(bundles.destinations, prepend=np.int32(0)),
    }
    if len(bundles.extra_edges):
        extras = bundles.extra_edges, bundles.extra_bundles
        arrays |= {key: np.diff(each, prepend=np.int32(0)) for key, each in zip(EXTRA_KEYS, extras)}
    unfolded_fan_in, num_relays, spikes = contents.details
    arrays |= dict(zip(SPIKE_KEYS, spikes or ()))
    labels |= {
        key: value
        for key, value in (("unfolded_fan_in", unfolded_fan_in), ("num_relays", num_relays))
        if value
    }
    if len(bundles.extra_edges) or spikes or num_relays:
        arrays[VERSION_KEY] = np.array(VERSION)
    arrays["labels"] = np.frombuffer(json.dumps(labels).encode(), np.uint8)
    packed = _zipped(arrays, zipfile.ZIP_DEFLATED)
    if 2 * sum(array.nbytes for array in arrays.values()) > streams.most_expanded(len(packed)):
        packed = _zipped(arrays, zipfile.ZIP_STORED)  # so regular that it would be taken for a bomb
    return iter([packed])


class _DamageError(Exception):
    pass


def _require(sound: Any, problem: str) -> None:
    if not sound:
        raise _DamageError(problem)


def _damaged(path: Path, reason: Exception) -> InputError:
    return InputError(f"{path} is damaged, or not a .npz file ({reason}). Save the graph again.")


def _narrow(values: np.ndarray) -> np.ndarray:
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _zipped(arrays: dict[str, np.ndarray], method: int) -> bytes:
    """`np.savez_compressed` has no level to set, and its own takes several times as long."""
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
                expanded = sum(member.file_size for member in members.values())
                streams.require_modest_expansion(path, path.stat().st_size, expanded, "Save the graph again.")
                require_memory(LOADING_FACTOR * expanded, f"Reading {path}")
                _require_version(path, archive, members)
                keys = [
                    *KEYS,
                    *(key for each in (EXTRA_KEYS, SPIKE_KEYS) if each[0] in members for key in each),
                ]
                odd = sorted(members.keys() ^ {VERSION_KEY, *keys})
                _require(not odd, f"these arrays are missing or unknown: {', '.join(odd[:8])}")
                return {key: _read_array(archive, members[key]) for key in keys}
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile and NumPy's header parser raise a dozen unrelated types
            raise _damaged(path, error) from None


def _require_version(path: Path, archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo]) -> None:
    if VERSION_KEY not in members:
        raise InputError(
            f"{path} was not saved by torchhgp: it has no {VERSION_KEY}, and holds {list(members)[:8]}. Load "
            "its arrays yourself, and pass them to Hypergraph.from_adjacency or from_synapses."
        )
    version = _read_array(archive, members[VERSION_KEY])
    _require(
        version.size == 1 and version.dtype.kind in "iu" and version.item() > 0,
        "its version is no number from 1",
    )
    if version.item() > VERSION:
        raise InputError(
            f"{path} has format version {version.item()}, and this torchhgp reads up to version {VERSION}. "
            "A newer torchhgp saved it: upgrade."
        )


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    # zipfile puts no bound on what the other methods expand to.
    _require(
        member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "it is not compressed by deflate"
    )
    with archive.open(member) as file:
        _require(np.lib.format.read_magic(file) == (1, 0), f"{member.filename} has an unknown header")
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        _require(dtype.kind in "iuf", f"{member.filename} holds {dtype} values; pickles are never loaded")
        promised = file.tell() + math.prod(shape) * dtype.itemsize
        _require(
            promised == member.file_size,
            f"{member.filename} promises {promised:,} bytes, and has {member.file_size:,}",
        )
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _decode(path: Path, stored: dict[str, np.ndarray]) -> Bundles:
    for key, array in stored.items():
        _require(
            array.ndim == 1 and (array.dtype.kind != "f" or key in ("weights", "spike_counts")),
            f"{key} has the wrong shape or type",
        )
    sizes, edge_bundle = stored["node_sizes"], stored["edge_bundle"]
    require_room(str(path), len(sizes), max(len(edge_bundle), len(stored["destination_counts"])))
    with np.errstate(over="ignore", invalid="ignore"):
        weights = stored["weights"].astype(np.float64) + 0.0
        _require(
            (weights >= 0).all() and weights.sum() <= MOST_TOTAL_WEIGHT, "a weight is negative or not finite"
        )
    _require(
        (sizes >= 0).all() and sizes.sum(dtype=np.float64) <= MOST_TOTAL_SIZE, "a node size is out of range"
    )
    _require(
        len(weights) == len(edge_bundle) == len(stored["source_counts"]), "its arrays differ in their edges"
    )
    _require(_within(edge_bundle, len(stored["destination_counts"])), "an edge's bundle is out of range")
    sources, destinations = (_rows(stored, side, len(sizes)) for side in ("source", "destination"))
    bundles = Bundles(sizes, weights, *sources, edge_bundle, *destinations)
    if EXTRA_KEYS[0] not in stored:
        return bundling.canonical(bundles)
    edges, extras = (
        _summed(stored[key], count, "an extra bundle")
        for key, count in zip(EXTRA_KEYS, (len(weights), len(destinations[0]) - 1))
    )
    _require(len(edges) == len(extras) and (np.diff(edges) >= 0).all(), "its extra bundles are out of order")
    bundles = bundling.canonical(bundles._replace(extra_edges=edges, extra_bundles=extras))
    _require(extras_are_sound(bundles), "an extra bundle is empty, or overlaps another of its edge")
    return bundles


def _rows(stored: dict[str, np.ndarray], side: str, num_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    counts, steps = stored[f"{side}_counts"], stored.pop(f"{side}_steps")
    _require(
        _within(counts, len(steps) + 1) and counts.sum(dtype=np.float64) == len(steps),
        f"its {side} counts do not add up",
    )
    return offsets_of(counts.astype(np.int64)), _summed(steps, num_nodes, f"a {side}")


def _summed(steps: np.ndarray, stop: int, noun: str) -> np.ndarray:
    _require(_within(steps, stop, -stop), f"{noun} is out of range")
    ids = np.cumsum(steps, dtype=np.int32)  # the first id to leave the range does so without overflow
    _require(_within(ids, stop), f"{noun} is out of range")
    return ids


def _within(values: np.ndarray, stop: int, start: int = 0) -> bool:
    return len(values) == 0 or (start <= int(values.min()) and int(values.max()) < stop)


def _labels(stored: np.ndarray, num_nodes: int) -> tuple[dict[str, Population], tuple[str, ...] | None]:
    try:
        labels = json.loads(stored.tobytes())
        layers, names = labels["populations"], labels["node_names"]
        for name, start, shape in layers:
            sound = isinstance(name, str) and all(type(each) is int and each >= 0 for each in (start, *shape))
            _require(sound, "a population is malformed")
        populations = {
            name: Population(start, start + math.prod(shape), tuple(shape)) for name, start, shape in layers
        }
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _DamageError("its labels are malformed") from None
    ranges = [*sorted(each[:2] for each in populations.values()), (num_nodes, num_nodes)]
    apart = all(earlier[1] <= later[0] for earlier, later in pairwise(ranges))
    _require(apart and len(populations) == len(layers), "its populations overlap, or pass the last node")
    if names is None:
        return populations, None
    named = isinstance(names, list) and set(map(type, names)) <= {str}
    _require(named and len(names) == len(set(names)) == num_nodes, "it does not name each node once")
    return populations, tuple(names)


def _details(path: Path, stored: dict[str, np.ndarray], bundles: Bundles) -> Details:
    labels, num_nodes = json.loads(stored["labels"].tobytes()), len(bundles.node_sizes)
    fan_ins, num_relays = labels.get("unfolded_fan_in", {}), labels.get("num_relays", 0)
    counted = isinstance(fan_ins, dict) and all(type(each) is int for each in (num_relays, *fan_ins.values()))
    _require(counted and 0 <= num_relays <= min(num_nodes, len(bundles.weights)), "its labels are malformed")
    spikes = None
    if SPIKE_KEYS[0] in stored:
        offsets, nodes, counts = (stored[key] for key in SPIKE_KEYS)
        try:
            spikes = recording.checked(offsets, nodes, counts, num_nodes)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return Details(fan_ins or None, num_relays, spikes)
