"""Spreadsheets, DataFrames and arrays as rows of text, so that they are read as a CSV file is."""

import io
import itertools
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rdvopt._errors import InputError, suggest
from rdvopt._files.headings import kind_of
from rdvopt._files.source import Request
from rdvopt._files.tables import Row, Table, arrange
from rdvopt._files.text import MOST_BYTES, decoded

_MOST_COLUMNS = 500


def workbook_table(content: bytes, request: Request) -> Table:
    return arrange(_workbook_rows(content, request.sheet), request)


def _workbook_rows(content: bytes, sheet: str | None) -> Iterator[Row]:
    import openpyxl

    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(entry.file_size for entry in entries) > MOST_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MOST_BYTES / 1e6:g} MB.")
        if not any(entry.filename.startswith("xl/") for entry in entries):
            raise InputError("it is a zip archive or another Office file, which is not read. Unpack or export it.")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        filled = [
            each.title
            for each in book.worksheets
            if any(any(row) for row in each.iter_rows(max_row=100, max_col=_MOST_COLUMNS, values_only=True))
        ]
        if sheet is None and len(filled) != 1:
            raise InputError(
                f'it has {len(filled)} sheets with data. Say which, as in sheet = "{[*filled, "Sheet1"][0]}".'
            )
        if sheet is not None and sheet not in filled:
            raise InputError(f"sheet: there is no sheet {sheet!r} with data. {suggest(sheet, filled)}")
        page = book[sheet or filled[0]]
        page.reset_dimensions()  # some programs state too small a size, which would hide rows
        width = 0
        for number, row in enumerate(page.iter_rows(min_row=1, values_only=True), start=1):
            if len(row) > _MOST_COLUMNS and any(cell is not None for cell in row[_MOST_COLUMNS:]):
                raise InputError(f"line {number}: it has more than the limit of {_MOST_COLUMNS} columns.")
            cells = [_text(cell) for cell in row[:_MOST_COLUMNS]]
            if any(map(str.strip, cells)):
                width = max(width, len(cells))
                yield number, cells + [""] * (width - len(cells))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parts do
        raise InputError(
            f"it is not a workbook that can be read ({type(error).__name__}). Save it as xlsx or CSV."
        ) from None


def memory_table(table: Any, request: Request) -> Table:
    """A column that has a field's full name and no unit is in SI, as numbers in Python are."""
    if hasattr(table, "reset_index"):
        if any(table.index.names):
            table = table.reset_index(allow_duplicates=True)
        elif table.index.nlevels == 1 and table.index.dtype.kind == "O" and "name" not in table.columns:
            table = table.rename_axis("name").reset_index()
        names, rows = list(map(str, table.columns)), table.itertuples(index=False)
    else:
        array = np.asarray(table)
        names, rows = list(array.dtype.names or ()), iter(array)
        if array.ndim != (1 if names else 2):
            raise InputError("a table must be a DataFrame, or an array with a row for each orbit.")
    body = ((number, [_text(cell) for cell in row]) for number, row in enumerate(rows, start=1))
    if isinstance(request.columns, Sequence):
        return arrange(body, request._replace(columns=[_in_si(each) for each in request.columns]))
    renamed = {name: _in_si(name) for name in names if _in_si(name) != name} | dict(request.columns or {})
    return arrange(itertools.chain([(0, names)] if names else [], body), request._replace(columns=renamed))


def _in_si(heading: str) -> str:
    unit = kind_of(heading)
    return f"{heading} ({unit})" if unit and len(heading) > 2 else heading


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return decoded(cell)
    if isinstance(cell, np.floating):
        cell = float(cell)
    return "" if cell is None or str(cell) in ("nan", "NaT", "<NA>") else str(cell)
