"""hMETIS's `.hgr`: a header `edges nodes [fmt]`, a line for each edge, then any node sizes."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from torchhgp.graph.bundles import MOST_TOTAL_SIZE, MOST_TOTAL_WEIGHT, Bundles, Contents, require_room
from torchhgp.graph.formats import losses
from torchhgp.graph.formats.matrix_market import has_banner
from torchhgp.graph.formats.table import Table, first, not_whole, scan, shown
from torchhgp.graph.formats.text import Text, joined, read_text
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.rows import Rows, interleave, singles, tidy
from torchhgp.kernels.reading.scanner_host import BLANKS

HEADER = "A .hgr file starts with `edges nodes [fmt]`, where fmt is 0, 1, 10 or 11."
NOT_METIS = "% hypergraph"  # a comment that settles the doubt where a file reads both ways
MOST_FOR_OTHERS = 2**31 - 1
METIS_PINS = 8  # a node, at most, in a file that reads both ways: four cells, each a source and a destination


def read(path: Path, encoding: str | None = None) -> Contents:
    table = scan(read_text(path, encoding), BLANKS)
    if has_banner(table.text.data):
        raise table.text.fault(1, 'this is a Matrix Market file. Load it with format="mtx" (--format mtx).')
    num_edges, num_nodes, weighted, sized = _header(table)
    if _is_metis_graph(table, num_edges, num_nodes, weighted, sized):
        raise table.fault(
            0,
            "this looks like a METIS graph file: a header `nodes edges`, then each node's neighbours. "
            "A .hgr file has the header `edges nodes` and a line for each edge. Convert it; or, if it "
            f"is a hypergraph, add the comment line `{NOT_METIS}`.",
        )
    _require_lines(table, num_edges, num_nodes if sized else 0)
    require_room(f"{path}, line {table.lines[0]}: the header", num_nodes, num_edges)
    offsets = table.offsets[1 : num_edges + 2]
    codes, offsets, weights = table.codes[offsets[0] : offsets[-1]], offsets - offsets[0], np.ones(num_edges)
    if weighted:
        weights = _weights(table, codes[offsets[:-1]])
        codes, offsets = np.delete(codes, offsets[:-1]), offsets - np.arange(len(offsets))
    destinations = Rows(offsets, _pins(table, codes, offsets, num_nodes))
    sizes = _sizes(table.from_row(1 + num_edges)) if sized else np.ones(num_nodes, np.int64)
    sources = Rows(np.zeros(num_edges + 1, np.int64), np.empty(0, np.int32))
    return Contents(bundling.from_rows(sizes, weights, sources, destinations))


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles = contents.bundles
    losses.refuse(path, losses.fractional_weights(bundles))
    if len(bundles.sources):
        warnings.warn(
            f"{path} loses which pins are sources, since .hgr edges have no direction. Connectivity and "
            "sizes stay the same, but other limits count differently. Save as .npz to keep everything.",
            stacklevel=4,
        )
    num_edges, num_nodes = len(bundles.weights), len(bundles.node_sizes)
    pin_counts = bundling.destination_counts(bundles) + np.diff(bundles.source_offsets)
    for obstacle in _obstacles(bundles, pin_counts):
        warnings.warn(f"{path} reads back in torchhgp, but {obstacle}", stacklevel=4)
    # Without its weight, an edge with no pins would be a blank line.
    weighted = bool((bundles.weights != 1).any() or (pin_counts == 0).any())
    sized = bool((bundles.node_sizes != 1).any())
    header = f"{num_edges} {num_nodes} {10 * sized + weighted}".removesuffix(" 0") + "\n"
    sizes = "".join(map("{}\n".format, bundles.node_sizes.tolist())) if sized else ""
    body: Iterable[bytes] = chain(_edge_lines(bundles, weighted), [sizes.encode()])
    if pin_counts.sum() <= METIS_PINS * num_nodes:
        body = list(body)
        table = scan(Text(path, b"".join([header.encode(), *body])), BLANKS)
        if _is_metis_graph(table, num_edges, num_nodes, weighted, sized):
            header += NOT_METIS + "\n"
    return chain([header.encode()], body)


def _obstacles(bundles: Bundles, pin_counts: np.ndarray) -> Iterator[str]:
    """What keeps other partitioners from using the file."""
    if pinless := losses.among(pin_counts == 0, "edges with no pins", "edge"):
        yield f"Mt-KaHyPar refuses {pinless}. They cost nothing: build the graph without them."
    limit = f"Mt-KaHyPar counts in 32 bits, up to {MOST_FOR_OTHERS:,}"
    if (size := int(bundles.node_sizes.sum())) > MOST_FOR_OTHERS:
        yield f"{limit}, and refuses node sizes that add up to {size:,}. Scale them down."
    # An edge adds its weight for each part that it reaches, so connectivity can pass the sum of weights.
    if (weight := float(bundles.weights.sum())) > MOST_FOR_OTHERS:
        yield f"{limit}, and the weights add up to {weight:,.0f}, so it may miscount. Scale them down."
    elif (most := float(bundles.weights @ np.maximum(pin_counts - 1, 0))) > MOST_FOR_OTHERS:
        yield (
            f"{limit}, and with many parts connectivity can reach {most:,.0f}, so it may miscount. "
            "Scale the weights down, or check its results with torchhgp evaluate."
        )


def _header(table: Table) -> tuple[int, int, bool, bool]:
    if table.num_rows == 0:
        raise table.text.fault(1, f"the file is empty. {HEADER}")
    values = table.values(table.codes[: table.offsets[1]])
    line = shown(" ".join(table.row(0)))
    if len(values) < 2 or len(not_whole(values, 0, 2**63)):
        raise table.fault(0, f"{line} is not a header. {HEADER} Comments start with %.")
    num_edges, num_nodes, fmt = (*map(int, values), 0)[:3]
    if len(values) > 3 or fmt not in (0, 1, 10, 11):
        raise table.fault(
            0, f"{line} is not a header. {HEADER} Is this a METIS graph file, or is it missing?"
        )
    return num_edges, num_nodes, fmt % 10 == 1, fmt >= 10


def _is_metis_graph(table: Table, num_nodes: int, num_links: int, weighted: bool, sized: bool) -> bool:
    """Whether line i lists the neighbours of node i, with each link at both of its ends."""
    body, stride = table.from_row(1), 1 + weighted
    if not 0 < len(table.codes) - int(body.offsets[0]) - sized * body.num_rows == 2 * stride * num_links:
        return False
    counts, rest = np.divmod(np.diff(body.offsets) - sized, stride)
    if body.num_rows > num_nodes or rest.any():
        return False
    # A node with no neighbours has a blank line.
    nodes = np.arange(1, num_nodes + 1) if body.num_rows == num_nodes else body.lines - table.lines[0]
    cells = np.delete(table.codes, body.offsets[:-1] if sized else [])[body.offsets[0] :]
    near, far = np.repeat(nodes, counts), cells[::stride].astype(np.int64)
    mirrored = np.array_equal(np.sort(near << 32 | far), np.sort(far << 32 | near))
    return mirrored and not (near == far).any() and NOT_METIS.encode() not in table.text.data


def _edge_pins(bundles: Bundles, edges: slice) -> Rows:
    return tidy(interleave(bundling.source_rows(bundles, edges), bundling.destination_rows(bundles, edges)))


def _require_lines(table: Table, num_edges: int, num_sizes: int) -> None:
    promised = f"{num_edges:,} edges" + (f" and {num_sizes:,} node sizes" if num_sizes else "")
    found, expected = table.num_rows - 1, num_edges + num_sizes
    if found == expected:
        return
    swapped = "The header may be in the wrong order: it is `edges nodes`, unlike a METIS graph file's."
    if found < expected:
        raise table.fault(
            found,
            f"the file ends here, after {found:,} of the {expected:,} lines for its header's {promised}. "
            f"Is it truncated? Blank lines are not edges. {swapped}",
        )
    raise table.fault(
        expected + 1,
        f"the file goes on, with more lines than the {promised} that its header promises. "
        f"If they are node sizes, fmt must be 10 or 11. {swapped}",
    )


def _weights(table: Table, codes: np.ndarray) -> np.ndarray:
    weights = table.values(codes)
    most = MOST_TOTAL_WEIGHT / max(1, len(weights))
    for edge in first(~((weights >= 0) & (weights <= most))):
        rule = "Weights are finite numbers, zero or more."
        if most < weights[edge] < np.inf:
            rule = f"That is too large: in this graph the limit is {most:.3g}. Scale the weights down."
        raise table.fault(1 + edge, f"the edge's weight is {shown(table.spell(codes[edge]))}. {rule}")
    return weights + 0.0


def _pins(table: Table, codes: np.ndarray, offsets: np.ndarray, num_nodes: int) -> np.ndarray:
    ids = table.values(codes) if codes.min(initial=0) < 0 else codes
    for at in not_whole(ids, 1, num_nodes):
        cause = "Ids are whole numbers, separated by spaces."
        if ids[at] == 0:
            cause = "Ids in a .hgr file count from 1: add 1 to each."
        elif ids[at] > num_nodes:
            cause = "Is the header `edges nodes`, and its fmt right? A METIS graph file has `nodes edges`."
        message = f"{shown(table.spell(codes[at]))} is not a node id from 1 to {num_nodes:,}. {cause}"
        raise table.fault(int(offsets.searchsorted(at, "right")), message)
    return (ids - 1).astype(np.int32, copy=False)


def _sizes(table: Table) -> np.ndarray:
    sizes = np.where(np.diff(table.offsets) == 1, table.values(table.column(0)), np.nan)
    for row in not_whole(sizes, 0, MOST_TOTAL_SIZE):
        found = shown(" ".join(table.row(row)))
        raise table.fault(
            row, f"{found} is not a node size: one whole number, zero or more. Check the header."
        )
    for row in first(sizes.cumsum() > MOST_TOTAL_SIZE):
        raise table.fault(row, f"the node sizes add up to more than {MOST_TOTAL_SIZE:,}. Scale them down.")
    return sizes.astype(np.int64)


def _edge_lines(bundles: Bundles, weighted: bool) -> Iterator[bytes]:
    num_nodes = len(bundles.node_sizes)
    weights, edge_weight = np.unique(bundles.weights, return_inverse=True)
    vocabulary = [*map("{} ".format, range(1, num_nodes + 1)), "\n", *map("{:.0f} ".format, weights.tolist())]

    def words(edges: slice) -> np.ndarray:
        leads = singles(num_nodes + 1 + edge_weight[edges])
        ends = singles(np.full(len(leads.ids), num_nodes))
        return interleave(*([leads] if weighted else []), _edge_pins(bundles, edges), ends).ids

    runs = joined(vocabulary, map(words, bundling.edge_runs(bundles)))
    return (run.replace(b" \n", b"\n") for run in runs)
