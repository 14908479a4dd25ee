"""The rows of a long table at the speed of pandas' parser, where all are regular. Any other is read row by row."""

import bisect
import csv
import functools
import io
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._native.loops import thread_count

Use = Literal["numbers", "texts", "sample"]
SAMPLE = 500  # of the filled cells of a column that no reader wants
_BLOCK = 1_000_000  # characters
_NEWLINE, _QUOTE = b'\n"'


class _Lines:
    """A text in blocks of whole lines. Only the block that was last asked for is kept split."""

    def __init__(self, text: str, blocks: list[slice], sizes: list[int], delimiter: str) -> None:
        self._first_rows, self._delimiter = [0, *itertools.accumulate(sizes)], delimiter
        self._split = functools.lru_cache(1)(lambda block: text[blocks[block]].split("\n"))

    def cells(self, row: int) -> list[str]:
        block = bisect.bisect(self._first_rows, row) - 1
        line = self._split(block)[row - self._first_rows[block]]
        return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))


class NumberCells(Sequence[str]):
    """A column whose cells are all plain numbers. Few are wanted as text, so those are looked up in the file's."""

    def __init__(self, numbers: Array, lines: _Lines, rows: Indices, column: int) -> None:
        self.numbers = numbers
        self._lines, self._rows, self._column = lines, rows, column

    def at(self, rows: Any) -> "NumberCells":
        return NumberCells(self.numbers[rows], self._lines, self._rows[rows], self._column)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return list(self.at(row))
        return self._lines.cells(self._rows.item(row))[self._column]


def regular_columns(text: str, first_line: int, delimiter: str, uses: Sequence[Use]) -> list[Sequence[str]] | None:
    """From a line on. None if any is blank, a comment, too short or too long, or lacks a number where one belongs."""
    blocks = list(_blocks(text, first_line))
    found: list[list[Any]] = [[] for _ in uses]

    def parsed(block: slice) -> dict[int, Any] | None:
        wanted = {column: use for column, use in enumerate(uses) if use != "sample" or len(found[column]) < SAMPLE}
        content = text[block].encode() + b"\n"
        return _columns(content, delimiter, wanted) if _is_regular(content, ord(delimiter), len(uses)) else None

    with ThreadPoolExecutor(thread_count()) as pool:
        for columns in pool.map(parsed, blocks):
            if columns is None:
                pool.shutdown(cancel_futures=True)
                return None
            for column, cells in columns.items():
                if uses[column] == "sample":
                    found[column] += itertools.islice(filter(str.strip, cells), SAMPLE - len(found[column]))
                else:
                    found[column] += [cells] if uses[column] == "numbers" else cells
    sizes = list(map(len, found[uses.index("numbers")]))
    lines, rows = _Lines(text, blocks, sizes, delimiter), np.arange(sum(sizes))
    return [
        NumberCells(np.concatenate(kept, dtype=float), lines, rows, column) if use == "numbers" else kept
        for column, (use, kept) in enumerate(zip(uses, found, strict=True))
    ]


def _blocks(text: str, first_line: int) -> Iterator[slice]:
    start, last = 0, len(text)
    for _ in range(first_line - 1):
        start = text.index("\n", start) + 1
    while text[last - 1] == "\n":
        last -= 1
    while start < last:
        end = text.find("\n", start + _BLOCK, last)
        yield slice(start, end := last if end < 0 else end)
        start = end + 1


def _is_regular(content: bytes, delimiter: int, width: int) -> bool:
    """Whether each line has its cells, with quotes only about whole ones. pandas would pad a short line."""
    if b"#" in content and any(line.lstrip(b' "').startswith(b"#") for line in content.splitlines()):
        return False
    codes = np.frombuffer(content, np.uint8)
    ends_a_line = codes == _NEWLINE
    ends_a_cell = ends_a_line | (codes == delimiter)
    ends = np.flatnonzero(ends_a_cell)
    if _QUOTE in content:
        quotes = np.flatnonzero(codes == _QUOTE)
        if len(quotes) % 2 or not (ends_a_cell[quotes[::2] - 1] & ends_a_cell[quotes[1::2] + 1]).all():
            return False
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    return len(ends) == width * np.count_nonzero(ends_a_line) and bool(ends_a_line[ends[width - 1 :: width]].all())


def _columns(content: bytes, delimiter: str, uses: dict[int, Use]) -> dict[int, Any] | None:
    import pandas as pd

    rounds_loosely = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    table = pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        header=None,
        usecols=list(uses),
        dtype={column: object for column, use in uses.items() if use != "numbers"},
        na_filter=False,
        skip_blank_lines=False,
        low_memory=False,
        **({"float_precision": "round_trip"} if rounds_loosely else {}),
    )
    columns = {column: table[column].to_numpy() for column in uses}
    if any(columns[column].dtype.kind not in "fi" for column, use in uses.items() if use == "numbers"):
        return None
    return {column: cells if uses[column] == "numbers" else cells.tolist() for column, cells in columns.items()}
