"""Columns of text that seem to state a frame, a time scale or a time zone, under a heading that is not known."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rdvopt._files.headings import words_of

_OFFSET = r"(UTC|GMT)?\s*[+\-\u2212]\d\d:\d\d|(UTC|GMT)\s*[+\-\u2212]\d[\d:.]*"
_ZONE = r"(A[CEW]|AK|NZ|[BCEHIJKMP])[SD]T|[CEW]ES?T|MES?Z|MSK|HKT|SGT|LOCAL"
_UTC = re.compile(r"Z|(UTC|GMT)?\s*([+-]?0+(:00)?)?")


class _Signs(NamedTuple):
    heading: str
    cells: str  # which mean this under any heading
    further_cells: str  # which mean this only under such a heading


_SIGNS = {
    "frame": _Signs(
        r"((orbit|state) )?(frame|axes)|(coord\w*|ref\w*)( ?(sys\w*|frame))?|\w*(koordinaten|bezugs)system",
        r"ITR[FS][\w -]*|ECEF|EARTH.?FIXED|TEME|ECLIPJ2000",
        r".*FIXED|ECR|ECF|WGS.?84|IAU_\w+|TOD|MOD",
    ),
    "time_scale": _Signs(
        r"(time |epoch |zeit)?(scale|skala)|(time|epoch) ?(sys|ref|standard)\w*",
        r"TAI|TD[BT]|TC[BG]|UT1",
        r"TT|GPS|UTC",
    ),
    "time_zone": _Signs(r"(time ?|zeit)zone|tz|utc offset", _OFFSET, r".+"),
}
CONVENTIONS = tuple(_SIGNS)


def signs_of(convention: str, heading: str, cells: Sequence[str]) -> tuple[bool, bool]:
    """Whether the heading speaks for it, and whether the cells do."""
    signs = _SIGNS[convention]
    is_named = bool(re.fullmatch(signs.heading, " ".join(words_of(heading))))
    telling = f"{signs.cells}|{signs.further_cells}" if is_named else signs.cells
    return is_named, any(re.fullmatch(telling, cell.upper()) for cell in cells)


def is_assumed(cell: str, scale: str, frame: str | None) -> bool:
    """Whether it only says what holds anyway."""
    return cell.upper() in (scale, frame) or (scale == "UTC" and bool(_UTC.fullmatch(cell.upper())))


def names_a_zone(heading: str) -> bool:
    return bool(re.search(_OFFSET, heading.upper())) or any(
        re.fullmatch(_ZONE, word.upper()) for word in words_of(heading)
    )
