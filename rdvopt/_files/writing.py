"""Files that appear whole or not at all, and text that a spreadsheet leaves as text."""

import contextlib
import csv
import io
import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rdvopt._errors import InputError

_A_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place once the block has ended well."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is not a plain file. Name another.")
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Name a place that can be written.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def require_writable(folder: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\n")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there: {error.strerror}. Name a folder that can be written."
        ) from None


def csv_line(cells: Iterable[Any]) -> str:
    """Text is quoted and on one line, with an apostrophe in front if a spreadsheet would run it. Numbers are bare."""
    line = io.StringIO()
    guarded = (_guarded(cell) if isinstance(cell, str) else "" if cell is None else cell for cell in cells)
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerow(guarded)
    return line.getvalue()


def csv_cells(line: str) -> list[Any]:
    """The reverse of `csv_line`."""
    cells: list[Any] = next(csv.reader([line], quoting=csv.QUOTE_NONNUMERIC))
    return [unguarded(cell) if isinstance(cell, str) else cell for cell in cells]


def unguarded(text: str) -> str | None:
    return text[1:] if text.startswith("'") and _A_FORMULA.match(text) else text or None


def _guarded(text: str) -> str:
    text = re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)
    return f"'{text}" if _A_FORMULA.match(text) else text
