"""torchhgp's own `.npz`: the bundles as they are stored, with populations, names and a format version.

docs/formats.md lists its arrays. Ids are saved as *steps*, each the difference from the id before, which
repeat and so compress well. Reading trusts nothing in the file.
"""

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
    MAX_NODES,
    MAX_PINS,
    MAX_TOTAL_SIZE,
    MAX_TOTAL_WEIGHT,
    Bundles,
    Contents,
    Delays,
    Details,
    Population,
    require_room,
)
from torchhgp.graph.convolutions import Convolution
from torchhgp.graph.formats import streams
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.rows import HostRows, offsets_of, select
from torchhgp.graph.storage.spikes import Spikes, checked_spikes
from torchhgp.graph.storage.unions import Sets, difference
from torchhgp.runtime.memory import require_memory

# A graph without extra bundles, spikes or relays is saved as version 1, which older releases open.
VERSION = 2
VERSION_KEY = "format_version"
REQUIRED_KEYS = (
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
COPIES_WHILE_LOADING = 3  # Memory holds the stored arrays, their decoded form, and the canonical copy.


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles, details = contents.bundles, contents.details
    needs_new_version = len(bundles.extra_edges) or details.spikes or details.num_relays
    arrays = {
        VERSION_KEY: np.array(VERSION if needs_new_version else 1),
        "node_sizes": _in_smallest_type(bundles.node_sizes),
        "weights": bundles.weights,
        "source_counts": _in_smallest_type(np.diff(bundles.source_offsets)),
        "source_steps": _steps(bundles.sources),
        "edge_bundle": _in_smallest_type(bundles.edge_bundle),
        "destination_counts": _in_smallest_type(np.diff(bundles.destination_offsets)),
        "destination_steps": _steps(bundles.destinations),
    }
    if len(bundles.extra_edges):
        arrays["extra_steps"] = _steps(bundles.extra_edges)
        arrays["extra_bundle_steps"] = _steps(bundles.extra_bundles)
    if details.spikes:
        arrays.update(zip(SPIKE_KEYS, details.spikes))
    populations = (contents.populations or {}).items()
    labels: dict[str, Any] = {
        "populations": [[name, int(each.start), list(map(int, each.shape))] for name, each in populations],
        "node_names": contents.node_names,
    }
    if details.unfolded_fan_in:
        labels["unfolded_fan_in"] = details.unfolded_fan_in
    if details.num_relays:
        labels["num_relays"] = details.num_relays
    if bundles.delays:
        labels["delays"] = bundles.delays
    if bundles.convolutions:
        labels["convolutions"] = bundles.convolutions
    arrays["labels"] = np.frombuffer(json.dumps(labels).encode(), np.uint8)
    packed = _zipped(arrays, zipfile.ZIP_DEFLATED)
    # A very regular graph compresses so well that reading would refuse it as a zip bomb.
    if 2 * sum(array.nbytes for array in arrays.values()) > streams.expansion_limit(len(packed)):
        packed = _zipped(arrays, zipfile.ZIP_STORED)
    return iter([packed])


def _in_smallest_type(values: np.ndarray) -> np.ndarray:
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _steps(ids: np.ndarray) -> np.ndarray:
    return np.diff(ids, prepend=np.int32(0))


def _zipped(arrays: dict[str, np.ndarray], method: int) -> bytes:
    """The bytes of an `.npz`. `np.savez_compressed` has a fixed level, which takes several times as long."""
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def read(path: Path) -> Contents:
    stored = _read_arrays(path)
    try:
        bundles = _decode_bundles(path, stored)
        num_nodes = len(bundles.node_sizes)
        try:
            labels = json.loads(stored["labels"].tobytes())
            names = labels["node_names"]
            populations = _decode_populations(labels["populations"], num_nodes)
            convolutions = _decode_convolutions(labels, bundles, populations)
            bundles = bundles._replace(delays=_decode_delays(labels, bundles), convolutions=convolutions)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise _DamageError("its labels are malformed") from None
        names = _decode_names(names, num_nodes)
        details = _decode_details(labels, bundles)
    except _DamageError as error:
        raise _damaged(path, error) from None
    spikes = _decode_spikes(path, stored, num_nodes)
    return Contents(bundles, populations, names, details._replace(spikes=spikes))


class _DamageError(Exception):
    """What is wrong with a file, as a clause for `_damaged`."""


def _require(holds: Any, problem: str) -> None:
    if not holds:
        raise _DamageError(problem)


def _damaged(path: Path, reason: Exception) -> InputError:
    return InputError(f"{path} is damaged, or not a .npz file ({reason}). Save the graph again.")


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
                expanded = sum(member.file_size for member in members.values())
                streams.require_modest_expansion(path, path.stat().st_size, expanded, "Save the graph again.")
                require_memory(COPIES_WHILE_LOADING * expanded, f"Reading {path}")
                _require_version(path, archive, members)
                keys = list(REQUIRED_KEYS)
                for optional_keys in (EXTRA_KEYS, SPIKE_KEYS):
                    if optional_keys[0] in members:
                        keys += optional_keys
                wrong_keys = sorted(members.keys() ^ {VERSION_KEY, *keys})
                _require(not wrong_keys, f"these arrays are missing or unknown: {', '.join(wrong_keys[:8])}")
                return {key: _read_array(archive, members[key]) for key in keys}
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile and NumPy's header parser raise a dozen unrelated types.
            raise _damaged(path, error) from None


def _require_version(path: Path, archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo]) -> None:
    if VERSION_KEY not in members:
        raise InputError(
            f"{path} was not saved by torchhgp: it has no {VERSION_KEY}, and holds {list(members)[:8]}. Load "
            "its arrays yourself, and pass them to Hypergraph.from_adjacency or from_synapses."
        )
    version = _read_array(archive, members[VERSION_KEY])
    is_integer = version.size == 1 and version.dtype.kind in "iu"
    _require(is_integer and version.item() > 0, "its version is no number from 1")
    if version.item() > VERSION:
        raise InputError(
            f"{path} has format version {version.item()}, and this torchhgp reads up to version {VERSION}. "
            "A newer torchhgp saved it: upgrade."
        )


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    # zipfile puts no bound on what the other methods expand to.
    is_bounded = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    _require(is_bounded, "it is not compressed by deflate")
    name, size = member.filename, member.file_size
    with archive.open(member) as file:
        _require(np.lib.format.read_magic(file) == (1, 0), f"{name} has an unknown header")
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        _require(dtype.kind in "iuf", f"{name} holds {dtype} values; pickles are never loaded")
        promised = file.tell() + math.prod(shape) * dtype.itemsize
        _require(promised == size, f"{name} promises {promised:,} bytes, and has {size:,}")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _decode_bundles(path: Path, stored: dict[str, np.ndarray]) -> Bundles:
    for key, array in stored.items():
        is_right_type = array.dtype.kind != "f" or key in ("weights", "spike_counts")
        _require(array.ndim == 1 and is_right_type, f"{key} has the wrong shape or type")
    sizes, edge_bundle = stored["node_sizes"], stored["edge_bundle"]
    num_edges, num_bundles = len(edge_bundle), len(stored["destination_counts"])
    require_room(str(path), len(sizes), max(num_edges, num_bundles))
    with np.errstate(over="ignore", invalid="ignore"):
        weights = stored["weights"].astype(np.float64) + 0.0  # Adding 0 turns −0.0 into 0.0.
        _require(
            (weights >= 0).all() and weights.sum() <= MAX_TOTAL_WEIGHT, "a weight is negative or not finite"
        )
    _require(
        (sizes >= 0).all() and sizes.sum(dtype=np.float64) <= MAX_TOTAL_SIZE, "a node size is out of range"
    )
    _require(len(weights) == num_edges == len(stored["source_counts"]), "its arrays differ in their edges")
    _require(_all_within(edge_bundle, 0, num_bundles), "an edge's bundle is out of range")
    sources = _decode_rows(stored, "source", len(sizes))
    destinations = _decode_rows(stored, "destination", len(sizes))
    bundles = Bundles(sizes, weights, *sources, edge_bundle, *destinations)
    if "extra_steps" not in stored:
        return bundling.canonical(bundles)
    edges = _ids_of_steps(stored["extra_steps"], num_edges, "an extra bundle")
    extras = _ids_of_steps(stored["extra_bundle_steps"], num_bundles, "an extra bundle")
    _require(len(edges) == len(extras) and (np.diff(edges) >= 0).all(), "its extra bundles are out of order")
    bundles = bundling.canonical(bundles._replace(extra_edges=edges, extra_bundles=extras))
    _require(_extras_are_valid(bundles), "an extra bundle is empty, or overlaps another of its edge")
    return bundles


def _decode_rows(stored: dict[str, np.ndarray], side: str, num_nodes: int) -> HostRows:
    counts = stored[f"{side}_counts"]
    steps = stored.pop(f"{side}_steps")  # Popping frees the memory as soon as the steps are summed.
    adds_up = _all_within(counts, 0, len(steps) + 1) and counts.sum(dtype=np.float64) == len(steps)
    _require(adds_up, f"its {side} counts do not add up")
    return HostRows(offsets_of(counts.astype(np.int64)), _ids_of_steps(steps, num_nodes, f"a {side}"))


def _ids_of_steps(steps: np.ndarray, stop: int, noun: str) -> np.ndarray:
    # With steps this small, the first id to leave the range does so without overflow, and is seen.
    _require(_all_within(steps, -stop, stop), f"{noun} is out of range")
    ids = np.cumsum(steps, dtype=np.int32)
    _require(_all_within(ids, 0, stop), f"{noun} is out of range")
    return ids


def _all_within(values: np.ndarray, start: int, stop: int) -> bool:
    return len(values) == 0 or (start <= int(values.min()) and int(values.max()) < stop)


def _extras_are_valid(bundles: Bundles) -> bool:
    """Whether each edge with extra bundles has at most one source, and no empty or overlapping bundles."""
    rows = bundling.stored_rows(bundles)
    lists = bundling.bundles_of_edges(bundles)
    counts = lists.lengths
    if (np.diff(bundles.source_offsets)[bundles.extra_edges] > 1).any():
        return False
    if not rows.lengths[lists.ids[(counts > 1).repeat(counts)]].all():
        return False

    def sets_at(positions: np.ndarray) -> Sets:
        used_rows, numbers = np.unique(lists.ids[positions], return_inverse=True)
        return Sets(numbers, select(rows, used_rows))

    for later in range(1, counts.max(initial=0)):
        starts = lists.offsets[:-1][counts > later]
        sets = sets_at(starts + later)
        for earlier in range(later):
            rest = difference(sets, sets_at(starts + earlier), len(bundles.node_sizes))
            if (rest.sizes < sets.sizes).any():
                return False
    return True


def _decode_populations(listed: Any, num_nodes: int) -> dict[str, Population]:
    populations = {}
    for name, start, shape in listed:
        are_counts = all(type(each) is int and each >= 0 for each in (start, *shape))
        _require(isinstance(name, str) and are_counts, "a population is malformed")
        populations[name] = Population(start, start + math.prod(shape), tuple(shape))
    ranges = [*sorted((each.start, each.stop) for each in populations.values()), (num_nodes, num_nodes)]
    are_apart = all(stop <= next_start for (_, stop), (next_start, _) in pairwise(ranges))
    _require(are_apart and len(populations) == len(listed), "its populations overlap, or pass the last node")
    return populations


def _decode_delays(labels: dict[str, Any], bundles: Bundles) -> tuple[Delays, ...]:
    delays = tuple(Delays(*_as_counts(listed)) for listed in labels.get("delays", ()))
    for each in delays:
        has_edges = each.first_edge < each.edges_stop <= len(bundles.weights)
        has_receivers = each.first_receiver <= each.receivers_stop <= len(bundles.node_sizes)
        has_delays = 1 <= each.num_delays <= each.longest + 1 <= MAX_NODES
        _require(has_edges and has_receivers and has_delays, "its delays are out of range")
    ranges = sorted({(each.first_edge, each.edges_stop) for each in delays})
    _require(all(stop <= start for (_, stop), (start, _) in pairwise(ranges)), "its delays overlap")
    return delays


def _decode_convolutions(
    labels: dict[str, Any], bundles: Bundles, populations: dict[str, Population]
) -> tuple[Convolution, ...]:
    convolutions = tuple(Convolution(*_as_counts(listed)) for listed in labels.get("convolutions", ()))
    for each in convolutions:
        _require(each.lies_in(populations.values(), len(bundles.weights)), "a convolution is malformed")
    return convolutions


def _as_counts(listed: Any) -> Any:
    """Nested lists of counts as nested tuples."""
    if isinstance(listed, list):
        return tuple(map(_as_counts, listed))
    _require(type(listed) is int and 0 <= listed <= MAX_PINS, "its labels are malformed")
    return listed


def _decode_names(names: Any, num_nodes: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    are_strings = isinstance(names, list) and set(map(type, names)) <= {str}
    _require(are_strings and len(names) == len(set(names)) == num_nodes, "it does not name each node once")
    return tuple(names)


def _decode_details(labels: dict[str, Any], bundles: Bundles) -> Details:
    fan_ins = labels.get("unfolded_fan_in", {})
    num_relays = labels.get("num_relays", 0)
    are_counts = isinstance(fan_ins, dict) and all(
        type(each) is int for each in (num_relays, *fan_ins.values())
    )
    max_relays = min(len(bundles.node_sizes), len(bundles.weights))
    _require(are_counts and 0 <= num_relays <= max_relays, "its labels are malformed")
    return Details(fan_ins or None, num_relays)


def _decode_spikes(path: Path, stored: dict[str, np.ndarray], num_nodes: int) -> Spikes | None:
    if SPIKE_KEYS[0] not in stored:
        return None
    offsets, nodes, counts = (stored[key] for key in SPIKE_KEYS)
    try:
        return checked_spikes(offsets, nodes, counts, num_nodes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
