"""Putting host arrays, and a graph's edges, on the device of the search."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchhgp.graph.bundles import Bundles
from torchhgp.kernels.level import Parts, Rows
from torchhgp.search.context import Context


class DeviceEdges(NamedTuple):
    """A graph's edges on the device, in the rows that a level is made from."""

    destinations: Rows[Tensor]  # bundle → nodes
    sources: Rows[Tensor]  # bundle → nodes; in place of a share, each pin has the id of its edge
    edge_bundle: Tensor
    multi_source: Tensor  # the bundles of the edges with several sources; such a bundle has no other edge


class _WritableView:
    """A read-only array that claims to be writable, since torch warns of any other."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array  # it keeps the memory alive
        self.__array_interface__ = {**array.__array_interface__, "data": (array.ctypes.data, False)}


def upload(array: np.ndarray, context: Context) -> Tensor:
    """The array on the device. On the CPU it is the same memory, so the caller must not write to it."""
    writable = array if array.flags.writeable else np.asarray(_WritableView(array))
    return torch.from_numpy(writable).to(context.device)


def upload_parts(ids: np.ndarray, context: Context) -> Parts:
    """`ids` has no gaps."""
    return Parts(upload(ids.astype(np.int32), context), int(ids.max()) + 1)


def upload_edges(graph: Bundles, context: Context) -> DeviceEdges:
    num_bundles = len(graph.destination_offsets) - 1
    source_counts = np.diff(graph.source_offsets)
    edge_of_pin = np.repeat(np.arange(len(source_counts)), source_counts)
    pins = context.kernels.group_by(upload(graph.edge_bundle[edge_of_pin], context), num_bundles)
    nodes = upload(graph.sources, context).index_select(0, pins.ids)
    edges = upload(edge_of_pin, context).index_select(0, pins.ids)
    no_shares = pins.shares
    return DeviceEdges(
        destinations=Rows(
            upload(graph.destination_offsets, context), upload(graph.destinations, context), no_shares
        ),
        sources=Rows(pins.offsets, nodes, edges),
        edge_bundle=upload(graph.edge_bundle, context),
        multi_source=upload(graph.edge_bundle[source_counts > 1], context),
    )
