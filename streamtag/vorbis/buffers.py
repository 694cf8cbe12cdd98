"""Zeroed arrays as memoryviews: compiled code indexes them in C, and the interpreter gets plain numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np


def integers(size: int) -> memoryview[int]:
    return np.zeros(size, np.intc).data


def words(size: int) -> memoryview[int]:
    return np.zeros(size, np.uint64).data


def floats(size: int) -> memoryview[float]:
    return float_view(np.zeros(size, np.float32))


def integers_of(values: Iterable[int]) -> memoryview[int]:
    return np.fromiter(values, np.intc).data


def table_of(rows: Sequence[Sequence[int]]) -> memoryview[int]:
    """Indexed by row and column. Short rows are filled up with zeros."""
    table = np.zeros((len(rows), max([1, *map(len, rows)])), np.intc)
    for number, row in enumerate(rows):
        table[number, : len(row)] = row
    return table.data


def floats_of(values: Iterable[float]) -> memoryview[float]:
    return float_view(np.fromiter(values, np.float32))


def float_view(array: np.ndarray[Any, np.dtype[np.float32]]) -> memoryview[float]:
    return cast("memoryview[float]", array.data)
