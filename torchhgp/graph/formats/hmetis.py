"""hMETIS's `.hgr`: a header `edges nodes [fmt]`, a line for each edge, then any node sizes."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import MAX_TOTAL_SIZE, MAX_TOTAL_WEIGHT, Bundles, Contents, require_room
from torchhgp.graph.formats import losses
from torchhgp.graph.formats.matrices.matrix_market import has_banner
from torchhgp.graph.formats.text.encoding import Text, encode_words, read_text
from torchhgp.graph.formats.text.table import Table, first_not_whole, quote, scan
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.arrays import first_true
from torchhgp.graph.storage.rows import HostRows, side_by_side, singles, sort_unique
from torchhgp.kernels.reading.scanner_host import BLANKS

HEADER_FORM = "A .hgr file starts with `edges nodes [fmt]`, where fmt is 0, 1, 10 or 11."
NOT_METIS = "% hypergraph"  # This comment decides for a file that is also a valid METIS graph.
MAX_INT32 = 2**31 - 1
# A file that is also a METIS graph has at most four cells a node. Each may be a source and a destination.
MAX_METIS_PINS_PER_NODE = 8


class _HgrHeader(NamedTuple):
    num_edges: int
    num_nodes: int
    has_weights: bool  # Each edge's line starts with its weight.
    has_sizes: bool  # A line for each node's size follows the edges.


def read(path: Path, encoding: str | None = None) -> Contents:
    table = scan(read_text(path, encoding), BLANKS)
    if has_banner(table.text.data):
        raise table.text.fault(1, 'this is a Matrix Market file. Load it with format="mtx" (--format mtx).')
    header = _parse_header(table)
    if _is_metis_graph(table, header):
        raise table.fault(
            0,
            "this looks like a METIS graph file: a header `nodes edges`, then each node's neighbours. "
            "A .hgr file has the header `edges nodes` and a line for each edge. Convert it; or, if it "
            f"is a hypergraph, add the comment line `{NOT_METIS}`.",
        )
    num_edges, num_nodes = header.num_edges, header.num_nodes
    _require_lines(table, num_edges, num_nodes if header.has_sizes else 0)
    require_room(f"{path}, line {table.lines[0]}: the header", num_nodes, num_edges)
    offsets = table.offsets[1 : num_edges + 2]
    codes = table.codes[offsets[0] : offsets[-1]]
    offsets = offsets - offsets[0]
    weights = np.ones(num_edges)
    if header.has_weights:
        weights = _parse_weights(table, codes[offsets[:-1]])
        codes = np.delete(codes, offsets[:-1])
        offsets = offsets - np.arange(len(offsets))
    destinations = HostRows(offsets, _parse_pins(table, codes, offsets, num_nodes))
    sizes = _parse_sizes(table.from_row(1 + num_edges)) if header.has_sizes else np.ones(num_nodes, np.int64)
    no_sources = HostRows(np.zeros(num_edges + 1, np.int64), np.empty(0, np.int32))
    return Contents(bundling.from_rows(sizes, weights, no_sources, destinations))


def _parse_header(table: Table) -> _HgrHeader:
    if table.num_rows == 0:
        raise table.text.fault(1, f"the file is empty. {HEADER_FORM}")
    values = table.values(table.codes[: table.offsets[1]])
    problem = f"{quote(' '.join(table.row(0)))} is not a header. {HEADER_FORM}"
    if len(values) < 2 or first_not_whole(values, 0, 2**63) is not None:
        raise table.fault(0, f"{problem} Comments start with %.")
    fmt = int(values[2]) if len(values) > 2 else 0
    if len(values) > 3 or fmt not in (0, 1, 10, 11):
        raise table.fault(0, f"{problem} Is this a METIS graph file, or is it missing?")
    return _HgrHeader(int(values[0]), int(values[1]), has_weights=fmt in (1, 11), has_sizes=fmt in (10, 11))


def _is_metis_graph(table: Table, header: _HgrHeader) -> bool:
    """Whether the file is a valid METIS graph: line i lists the neighbours of node i, which list it in turn.

    Its header is `nodes links [fmt]`. A size starts its node's line, and a weight follows its neighbour.
    """
    num_nodes, num_links = header.num_edges, header.num_nodes
    size_cells = 1 if header.has_sizes else 0
    cells_per_neighbour = 2 if header.has_weights else 1
    body = table.from_row(1)
    neighbour_cells = len(table.codes) - int(body.offsets[0]) - size_cells * body.num_rows
    if num_links == 0 or neighbour_cells != 2 * num_links * cells_per_neighbour:
        return False
    degrees, leftover = np.divmod(body.widths - size_cells, cells_per_neighbour)
    if body.num_rows > num_nodes or leftover.any():
        return False
    # A node with no neighbours has a blank line, and so no row.
    row_nodes = np.arange(1, num_nodes + 1) if body.num_rows == num_nodes else body.lines - table.lines[0]
    cells = np.delete(table.codes, body.offsets[:-1] if header.has_sizes else [])[body.offsets[0] :]
    nodes = row_nodes.repeat(degrees)
    neighbours = cells[::cells_per_neighbour].astype(np.int64)
    is_symmetric = np.array_equal(np.sort(nodes << 32 | neighbours), np.sort(neighbours << 32 | nodes))
    return is_symmetric and not (nodes == neighbours).any() and NOT_METIS.encode() not in table.text.data


def _require_lines(table: Table, num_edges: int, num_sizes: int) -> None:
    found, expected = table.num_rows - 1, num_edges + num_sizes
    promised = f"{num_edges:,} edges" + (f" and {num_sizes:,} node sizes" if num_sizes else "")
    swapped = "The header may be in the wrong order: it is `edges nodes`, unlike a METIS graph file's."
    if found < expected:
        raise table.fault(
            found,
            f"the file ends here, after {found:,} of the {expected:,} lines for its header's {promised}. "
            f"Is it truncated? Blank lines are not edges. {swapped}",
        )
    if found > expected:
        raise table.fault(
            expected + 1,
            f"the file goes on, with more lines than the {promised} that its header promises. "
            f"If they are node sizes, fmt must be 10 or 11. {swapped}",
        )


def _parse_weights(table: Table, codes: np.ndarray) -> np.ndarray:
    weights = table.values(codes)
    limit = MAX_TOTAL_WEIGHT / max(1, len(weights))
    if (edge := first_true(~((weights >= 0) & (weights <= limit)))) is not None:
        rule = "Weights are finite numbers, zero or more."
        if limit < weights[edge] < np.inf:
            rule = f"That is too large: in this graph the limit is {limit:.3g}. Scale the weights down."
        raise table.fault(1 + edge, f"the edge's weight is {quote(table.spell(codes[edge]))}. {rule}")
    return weights + 0.0  # This turns −0.0 into 0.0.


def _parse_pins(table: Table, codes: np.ndarray, offsets: np.ndarray, num_nodes: int) -> np.ndarray:
    """The nodes of `codes`, counted from 0. `offsets` says which belong to each edge."""
    ids = table.values(codes) if codes.min(initial=0) < 0 else codes
    if (at := first_not_whole(ids, 1, num_nodes)) is not None:
        cause = "Ids are whole numbers, separated by spaces."
        if ids[at] == 0:
            cause = "Ids in a .hgr file count from 1: add 1 to each."
        elif ids[at] > num_nodes:
            cause = "Is the header `edges nodes`, and its fmt right? A METIS graph file has `nodes edges`."
        message = f"{quote(table.spell(codes[at]))} is not a node id from 1 to {num_nodes:,}. {cause}"
        raise table.fault(int(offsets.searchsorted(at, "right")), message)
    return (ids - 1).astype(np.int32, copy=False)


def _parse_sizes(table: Table) -> np.ndarray:
    sizes = np.where(table.widths == 1, table.values(table.column(0)), np.nan)
    if (row := first_not_whole(sizes, 0, MAX_TOTAL_SIZE)) is not None:
        found = quote(" ".join(table.row(row)))
        raise table.fault(
            row, f"{found} is not a node size: one whole number, zero or more. Check the header."
        )
    if (row := first_true(sizes.cumsum() > MAX_TOTAL_SIZE)) is not None:
        raise table.fault(row, f"the node sizes add up to more than {MAX_TOTAL_SIZE:,}. Scale them down.")
    return sizes.astype(np.int64)


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles = contents.bundles
    losses.refuse(path, losses.fractional_weights(bundles))
    if len(bundles.sources):
        warnings.warn(
            f"{path} loses which pins are sources, since .hgr edges have no direction. Connectivity and "
            "sizes stay the same, but other limits count differently. Save as .npz to keep everything.",
            stacklevel=4,
        )
    pin_counts = bundling.destination_counts(bundles) + np.diff(bundles.source_offsets)
    for problem in _problems_for_mtkahypar(bundles, pin_counts):
        warnings.warn(f"{path} reads back in torchhgp, but {problem}", stacklevel=4)
    header = _HgrHeader(
        num_edges=len(bundles.weights),
        num_nodes=len(bundles.node_sizes),
        # Without its weight, an edge with no pins would be a blank line.
        has_weights=bool((bundles.weights != 1).any() or (pin_counts == 0).any()),
        has_sizes=bool((bundles.node_sizes != 1).any()),
    )
    fmt = (10 if header.has_sizes else 0) + (1 if header.has_weights else 0)
    top = f"{header.num_edges} {header.num_nodes}" + (f" {fmt}\n" if fmt else "\n")
    sizes = "".join(map("{}\n".format, bundles.node_sizes.tolist())) if header.has_sizes else ""
    body: Iterable[bytes] = chain(_edge_lines(bundles, header.has_weights), [sizes.encode()])
    if pin_counts.sum() <= MAX_METIS_PINS_PER_NODE * header.num_nodes:
        body = list(body)
        table = scan(Text(path, b"".join([top.encode(), *body])), BLANKS)
        if _is_metis_graph(table, header):
            top += NOT_METIS + "\n"
    return chain([top.encode()], body)


def _problems_for_mtkahypar(bundles: Bundles, pin_counts: np.ndarray) -> Iterator[str]:
    if pinless := losses.describe(pin_counts == 0, "edges with no pins", "edge"):
        yield f"Mt-KaHyPar refuses {pinless}. They cost nothing: build the graph without them."
    limit = f"Mt-KaHyPar counts in 32 bits, up to {MAX_INT32:,}"
    if (size := int(bundles.node_sizes.sum())) > MAX_INT32:
        yield f"{limit}, and refuses node sizes that add up to {size:,}. Scale them down."
    # An edge adds its weight for each further part that it reaches, so connectivity can pass their sum.
    if (weight := float(bundles.weights.sum())) > MAX_INT32:
        yield f"{limit}, and the weights add up to {weight:,.0f}, so it may miscount. Scale them down."
    elif (connectivity := float(bundles.weights @ np.maximum(pin_counts - 1, 0))) > MAX_INT32:
        yield (
            f"{limit}, and with many parts connectivity can reach {connectivity:,.0f}, so it may miscount. "
            "Scale the weights down, or check its results with torchhgp evaluate."
        )


def _edge_lines(bundles: Bundles, has_weights: bool) -> Iterator[bytes]:
    # The vocabulary has a word for each node, then the end of a line, and then each distinct weight.
    line_end = len(bundles.node_sizes)
    weights, weight_numbers = np.unique(bundles.weights, return_inverse=True)
    vocabulary = [*map("{} ".format, range(1, line_end + 1)), "\n", *map("{:.0f} ".format, weights.tolist())]

    def words_of(edges: slice) -> np.ndarray:
        pins = sort_unique(
            side_by_side(bundling.source_rows(bundles, edges), bundling.destination_rows(bundles, edges))
        )
        fields = [pins, singles(np.full(pins.num_rows, line_end))]
        if has_weights:
            fields.insert(0, singles(line_end + 1 + weight_numbers[edges]))
        return side_by_side(*fields).ids

    blocks = encode_words(vocabulary, map(words_of, bundling.edge_batches(bundles)))
    return (block.replace(b" \n", b"\n") for block in blocks)
