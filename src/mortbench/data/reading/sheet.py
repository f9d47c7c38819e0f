"""The one form that every format is decoded to: rows of text cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortbench.arrays import Array
from mortbench.data.reading import limits
from mortbench.errors import DataError

HEAD_ROWS = 150


class NoTableError(DataError):
    """A file or sheet without a mortality table. Beside others that have one, it is passed over with a note."""


@dataclass(eq=False)
class Sheet:
    """Rows of any length, kept as one Arrow array: a bulk file has millions of cells, too many for Python strings.

    Row i is `cells[starts[i]:starts[i + 1]]`, and the user knows it as row `numbers[i]`.
    """

    file: str
    cells: Any
    starts: Array
    numbers: Array
    tab: str = ""
    title: str = ""
    delimiter: str = ""
    """Empty unless the sheet comes from text."""
    typed: Array | None = None
    """Which cells were stored as numbers, and so have no regional format."""
    merged: Sequence[tuple[int, int, int]] = ()
    """The column, first row number and last row number of each merged range."""
    unterminated: bool = False
    encoding_unknown: bool = False

    def __post_init__(self) -> None:
        # The extra cell stands for everything beyond the end of a row.
        self.cells = pa.concat_arrays([pc.utf8_trim_whitespace(self.cells), pa.array([""], pa.string())])

    @classmethod
    def from_rows(cls, file: str, rows: Iterable[tuple[int, Sequence[str]]], **details: Any) -> "Sheet":
        """Build a sheet from (row number, cells) pairs."""
        chunks, lengths, numbers, size = [pa.array([], pa.string())], [0], [], 0
        rows = iter(rows)
        while batch := list(islice(rows, 5_000)):
            numbers += [number for number, _ in batch]
            lengths += [len(row) for _, row in batch]
            chunks.append(pa.array([cell for _, row in batch for cell in row], pa.string()))
            size += len(chunks[-1])
            limits.check(file, size, limits.TABLE_CELLS, "cells")
        return cls(file, pa.concat_arrays(chunks), np.cumsum(lengths), np.array(numbers, int), **details)

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {self.tab!r}" if self.tab else self.file

    @cached_property
    def filled(self) -> Array:
        """The length of each row without its trailing empty cells."""
        used = np.flatnonzero(as_numpy(pc.not_equal(self.cells, "")))
        last = np.append(-1, used)[np.searchsorted(used, self.starts[1:])]
        return np.maximum(last + 1 - self.starts[:-1], 0)

    @cached_property
    def head(self) -> dict[int, list[str]]:
        """The first rows that are not blank, by index."""
        return {int(index): self.row(index) for index in np.flatnonzero(self.filled)[:HEAD_ROWS]}

    def row(self, index: int) -> list[str]:
        limits.check(self.where(index), self.filled[index], limits.COLUMNS, "columns")
        return list(self.cells.slice(self.starts[index], self.filled[index]).to_pylist())

    def positions(self, rows: Array, columns: Sequence[int]) -> Array:
        """Return the places in `cells` of a block of rows by columns, row after row."""
        limits.check(self.name, len(rows) * len(columns), limits.TABLE_CELLS, "cells")
        places = self.starts[rows, None] + np.array(columns, int)
        places[places >= self.starts[rows + 1, None]] = len(self.cells) - 1
        return places.ravel()

    def distinct(self, rows: Array, column: int) -> tuple[list[str], Array]:
        """Return the different labels of a column, and which of them each row holds. Merged rows share one."""
        if ranges := [(first, last) for place, first, last in self.merged if place == column]:
            holder = np.arange(len(self.numbers))
            for first, last in ranges:
                start, stop = np.searchsorted(self.numbers, [first, last + 1])
                holder[start:stop] = start
            rows = holder[rows]
        encoded = self.cells.take(self.positions(rows, [column])).dictionary_encode()
        return encoded.dictionary.to_pylist(), as_numpy(encoded.indices)

    def where(self, index: int) -> str:
        return f"{self.name}, row {self.numbers[index]}"


def as_numpy(values: Any) -> Array:
    return np.asarray(values.to_numpy(zero_copy_only=False))


def quote(text: str) -> str:
    """Show a cell in a message: shortened, and with control characters escaped."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listing(names: Iterable[str], most: int = 15) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
