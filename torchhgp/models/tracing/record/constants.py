"""Copies of the constants that a model applies to its signals: weights, biases and factors."""

from collections.abc import Hashable

import numpy as np
from torch import Tensor

from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.record.tensors import numbers_of


class ConstantCopies:
    """Holds equal constants once, so that one which the model computes anew in each step costs no more."""

    def __init__(self) -> None:
        self._by_checksum: dict[Hashable, np.ndarray] = {}

    def of(self, tensor: Tensor, is_private: bool) -> np.ndarray:
        """The values of `tensor`. It `is_private` if it is the sandbox's copy of a parameter."""
        if is_private:
            return numbers_of(tensor, copy=False)
        array = numbers_of(tensor, copy=False)
        distinct = collapsed(array)
        key = (distinct.shape, distinct.dtype, float(distinct.sum()))
        known = self._by_checksum.get(key)
        if known is None or not np.array_equal(known, distinct):
            known = self._by_checksum[key] = distinct.copy()
        return np.broadcast_to(known, array.shape)
