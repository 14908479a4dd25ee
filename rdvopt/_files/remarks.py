"""The units that a table's title or comments state."""

import re
from collections.abc import Sequence

from rdvopt import _units as units
from rdvopt._files.headings import is_unit

_WORD = re.compile(r"[^\W\d_]+(?:/[^\W\d_]+)?|°|\d+")
_FILLERS = re.compile(r"(unit|length|distance|position|angle|speed)s?|velocit(y|ies)|all|and|are|in|for", re.IGNORECASE)


def units_named(remark: str, kind: str) -> list[str]:
    """Those that measure what this SI unit does, each once."""
    found = [word for word in _WORD.findall(remark) if is_unit(word) and word != "M"]  # M is the mean anomaly
    alike = [word for word in found if units.read_unit(word).powers == units.read_unit(kind).powers]
    return list({units.read_unit(word).factor: word for word in alike}.values())


def stated_unit(remarks: Sequence[str], kind: str) -> str:
    """Only a remark that says nothing else counts: the km of "larger than 1 km" is no column's."""
    plain = [each for each in remarks if all(is_unit(word) or _FILLERS.fullmatch(word) for word in _WORD.findall(each))]
    named = units_named(" ".join(plain), kind)
    return named[0] if len(named) == 1 else ""
