"""The Minor Planet Center's fixed-width orbits, as a table."""

import itertools
import re

from rdvopt._errors import InputError
from rdvopt._files.headings import read_heading
from rdvopt._files.tables import Table

_LINE = re.compile(r"^[\w~ ]{7} .{12}[I-L]\d\d[1-9A-C][1-9A-V] [ \d]{3}\.\d{5}  [ \d]{3}\.\d{5}  .{55}", re.MULTILINE)
_ANGLES = {"m_deg": 26, "argp_deg": 37, "raan_deg": 48, "i_deg": 59}
_NUMBERS = {name: slice(start, start + 9) for name, start in (_ANGLES | {"e": 70}).items()} | {"a_au": slice(92, 103)}


def recognises(text: str) -> bool:
    return bool(_LINE.search(text[:20_000]))


def as_table(text: str) -> Table:
    """Any preamble ends at a line of dashes."""
    lines = text.split("\n")
    preamble = itertools.takewhile(lambda line: not _LINE.match(line), lines)
    first = next((index + 1 for index, line in enumerate(preamble) if line.startswith("-----")), 0)
    numbered = [(number, line) for number, line in enumerate(lines[first:], start=first + 1) if line.strip()]
    for number, line in numbered:
        if not _LINE.match(line):
            raise InputError(f"line {number}: it is not an MPCORB record, with each field in its column.")
    names = [line[166:194].strip() or line[:7].strip() for _, line in numbered]
    columns = {
        "name": names,
        "number": [match[1] if (match := re.match(r"\((\d+)\)", name)) else name for name in names],
        "epoch_tt": [
            f"{int(line[20], 36)}{line[21:23]}-{int(line[23], 36):02}-{int(line[24], 36):02}" for _, line in numbered
        ],
        **{name: [line[part] for _, line in numbered] for name, part in _NUMBERS.items()},
    }
    return Table([read_heading(name) for name in columns], list(columns.values()), [number for number, _ in numbered])
