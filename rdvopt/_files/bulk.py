"""The rows of a long table at the speed of NumPy's parser, where all are regular. Any other is read row by row."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from rdvopt._arrays import Array, Indices

Use = Literal["numbers", "texts", "sample"]
SAMPLE = 500  # of the filled cells of a column that no reader wants
_BLOCK = 500_000  # characters


class NumberCells(Sequence[str]):
    """A column whose cells are all plain numbers. Few are wanted as text, so those are looked up in the file's."""

    def __init__(self, numbers: Array, text: str, starts: Indices, delimiter: str, column: int) -> None:
        self.numbers = numbers
        self._text, self._starts, self._delimiter, self._column = text, starts, delimiter, column

    def at(self, rows: Any) -> "NumberCells":
        return NumberCells(self.numbers[rows], self._text, self._starts[rows], self._delimiter, self._column)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return list(self.at(row))
        start = self._starts.item(row)
        line = self._text[start : _end_of_line(self._text, start)]
        return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))[self._column]


def regular_columns(text: str, first_line: int, delimiter: str, uses: Sequence[Use]) -> list[Sequence[str]] | None:
    """From a line on. None if any is blank, a comment, too short or too long, or lacks a number where one belongs."""
    found: list[list[Any]] = [[] for _ in uses]
    starts = []
    for offset, block in _blocks(text, first_line):
        now: list[Use | None] = [
            None if use == "sample" and len(kept) >= SAMPLE else use for use, kept in zip(uses, found, strict=True)
        ]
        lines = block.split("\n")
        if (columns := _parsed(block, lines, delimiter, now)) is None:
            return None
        lengths = np.fromiter(map(len, lines), np.intp, len(lines)) + 1
        starts.append(offset + np.cumsum(lengths) - lengths)
        for use, kept, column in zip(now, found, columns, strict=True):
            if use == "numbers":
                kept.append(column)
            elif use:
                kept += column if use == "texts" else itertools.islice(filter(str.strip, column), SAMPLE)
    all_starts = np.concatenate(starts)
    return [
        NumberCells(np.concatenate(kept), text, all_starts, delimiter, column) if use == "numbers" else kept
        for column, (use, kept) in enumerate(zip(uses, found, strict=True))
    ]


def _blocks(text: str, first_line: int) -> Iterator[tuple[int, str]]:
    """Of whole lines, each with where it starts."""
    start, last = 0, len(text)
    for _ in range(first_line - 1):
        start = text.index("\n", start) + 1
    while text[last - 1] == "\n":
        last -= 1
    while start < last:
        end = min(_end_of_line(text, start + _BLOCK), last)
        yield start, text[start:end]
        start = end + 1


def _end_of_line(text: str, start: int) -> int:
    return end if (end := text.find("\n", start)) >= 0 else len(text)


def _parsed(block: str, lines: list[str], delimiter: str, uses: Sequence[Use | None]) -> list[Any] | None:
    is_quoted = '"' in block
    if "#" in block and any(line.lstrip(' "').startswith("#") for line in lines):
        return None
    if is_quoted and (f'{delimiter} "' in block or block.count('"') % 2):  # where NumPy and `csv` could disagree
        return None
    kinds = np.dtype([("", {"numbers": float, None: "U1"}.get(use, object)) for use in uses])
    try:
        rows = np.loadtxt(lines, kinds, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return None
    columns: list[Any] = []
    for use, name in zip(uses, kinds.names or (), strict=True):
        columns.append(rows[name].copy() if use == "numbers" else rows[name].tolist() if use else [])
        if use in ("texts", "sample") and is_quoted and '"' in "".join(columns[-1]):
            return None
    return columns if len(rows) == len(lines) else None
