"""Group the rows of a table by their cells in some columns, each of which is an array of numbers."""

import numpy as np


def number_groups(*columns: np.ndarray) -> np.ndarray:
    """The group of each row, where a group is the rows that agree in all `columns`. Groups are in order."""
    groups = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, ranks = np.unique(column, return_inverse=True)
        groups = np.unique(groups * len(distinct) + ranks, return_inverse=True)[1]
    return groups


def count_groups(*columns: np.ndarray) -> int:
    return int(number_groups(*columns).max(initial=-1)) + 1


def restarts_in_groups(numbers: np.ndarray, labels: np.ndarray) -> bool:
    """Whether the smallest of `numbers` recurs under most `labels`, as it does if each counts anew."""
    if not len(numbers):
        return False
    with_smallest = len(np.unique(labels[numbers == numbers.min()]))
    return with_smallest > 1 and 2 * with_smallest > len(np.unique(labels))
