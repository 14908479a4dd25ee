"""Columns that were not read, while a field takes its default: refused if they look like it, and otherwise named."""

import contextlib
import difflib
import json
import re
from collections.abc import Collection, Sequence

from rdvopt import _units as units
from rdvopt._errors import InputError
from rdvopt._files.headings import Heading, kind_of, names_for, words_of
from rdvopt._models.provenance import Provenance, UnreadColumn

# Whole words that give a heading away, beside a near miss of one of the field's names.
_TELLING = {
    "inclination": r"i|inc|incl|in[ck]lin\w*|tilt|\w*neigung",
    "raan": r"raan|lan|nodes?|\u03c9",
    "argument_of_periapsis": r"argp|aop|arg|argument|\u03c9",
    "true_anomaly": r"anom\w*|tp",
    "eccentricity": r"e[cxk][csz]\w*(?<!exclude)(?<!excluded)",
    "apoapsis_altitude": r"ap[oh](gee|apsis|cent\w+|elion)?",
    "periapsis_altitude": r"peri(gee|apsis|cent\w+|helion)",
    "epoch": r"\w*epoch\w*",
    "time_of_day": r"",
    "budget": r"\w*budget\w*|dv|deltav",
}
_WHOLE_HEADINGS = {"time_of_day": r"(time|hours?|hh|seconds? of day|sod)( \w{1,4})?", "budget": r"delta v\b.*"}
_ALSO = {"true_anomaly": ("mean_anomaly", "mean_longitude", "time_of_periapsis")}
# Words that show a column to be something else, whatever its unit.
_OTHERS = re.compile(
    r"sig(ma)?|err(or)?|uncertainty|std|rate|dot|drift|lat|latitude|beta|elevation|azimuth|fov|"
    r"speed|velocity|vel|used|spent|count|id"
)
_ANGLE_WORDS = ("arcsec", "arcmin", "mrad", "grad", "grados", "gon", "omega", "angle")
_QUANTITY = re.compile(r"\s*[~<>\u2248]?\s*[+\-\u2212]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?\s*(?P<unit>[^\d\s:-]\S*)?\s*")


def unread_column(heading: Heading, cells: Sequence[str]) -> UnreadColumn | None:
    """None if it is empty, or only counts the rows."""
    filled = [cell.strip() for cell in cells[:2000] if cell.strip()] or [each for each in cells if each.strip()][:1]
    if not filled or (not heading.text and filled[:2] in (["0"], ["1"], ["0", "1"], ["1", "2"])):
        return None
    found = next(filter(None, map(_QUANTITY.fullmatch, filled)), None)
    return UnreadColumn(heading.written, heading.unit or (found and found["unit"]) or "", bool(found))


def account_for(columns: Sequence[UnreadColumn], defaults: Collection[str]) -> tuple[list[str], list[UnreadColumn]]:
    """A note on the columns of numbers, and the columns marked as noted. `defaults` are fields with no column."""
    for column in columns:
        _refuse_a_lookalike(column, defaults)
    named = [column.heading for column in columns if column.has_numbers and not column.is_noted]
    lacking = [field for field in defaults if field not in ("time_of_day", "periapsis_altitude", "apoapsis_altitude")]
    if not (named and lacking):
        return [], list(columns)
    subject = f"the column {named[0]!r} is" if len(named) == 1 else f"the columns {', '.join(map(repr, named))} are"
    note = (
        f"{subject} not read, and there is none for {_either(lacking)}. "
        f"If that is as meant, say so beside the file: {_ignoring(named)}."
    )
    return [note], [column._replace(is_noted=True) for column in columns]


def with_defaults(provenance: Provenance, defaults: Collection[str]) -> Provenance:
    """For a problem that reads more from a table than the orbits, and found no column for these fields."""
    try:
        notes, unread = account_for(provenance.unread, defaults)
    except InputError as error:
        raise InputError(f"{provenance.file}: {error}" if provenance.file else str(error)) from None
    return provenance._replace(notes=(*provenance.notes, *notes), unread=tuple(unread))


def _refuse_a_lookalike(column: UnreadColumn, defaults: Collection[str]) -> None:
    words = words_of(column.heading)
    if any(map(_OTHERS.fullmatch, words)) and "argument" not in words:
        return
    alike = [field for field in defaults if _has_the_name(words, field) and _may_have_the_unit(column, field)]
    if not alike and column.has_numbers:
        kind = "rad" if set(words) & {*_ANGLE_WORDS, "deg", "degrees", "°"} else _kind(column.unit)
        alike = [field for field in defaults if kind in ("rad", "m/s") and kind == kind_of(field)]
    if not alike:
        return
    example = (
        _heading_for(alike[0], words, column.unit) if len(alike) == 1 else f"NAME ({_unit_for(alike[0], column.unit)})"
    )
    raise InputError(
        f"the column {column.heading!r} is not known, and there is none for {_either(alike)}. "
        f"If it holds that, rename it, in the file or beside it: columns = {{ {_quoted(column.heading)} = "
        f'"{example}" }}. If not, set {_ignoring([column.heading])}.'
    )


def _has_the_name(words: list[str], field: str) -> bool:
    if field not in _TELLING:
        return False
    names = [name for own in (field, *_ALSO.get(field, ())) for name in names_for(own) if len(name) > 3]
    bare = "".join(word for word in words if word not in units.WORDS)
    return (
        any(re.fullmatch(_TELLING[field], word) for word in words)
        or bool(re.fullmatch(_WHOLE_HEADINGS.get(field, "$^"), " ".join(words)) and words)
        or (field == "inclination" and bare == "in")
        or (kind_of(field) is not None and bool(difflib.get_close_matches(bare, names, cutoff=0.85)))
    )


def _may_have_the_unit(column: UnreadColumn, field: str) -> bool:
    kind = _kind(column.unit)
    return kind is None or kind == (kind_of(field) if kind_of(field) is not None else "s")


def _kind(unit: str) -> str | None:
    """The SI unit that this one converts to, if it is one of a field's."""
    unit = re.sub(r"^(k?m)_?(?:per_|p)?s$", r"\1/s", unit)
    for kind in ("rad", "m", "m/s", "s", "kg"):
        with contextlib.suppress(InputError):
            if unit and all(word in units.WORDS for word in unit.lower().split("/")):
                units.to_si(f"1 {unit}", kind)
                return kind
    return None


def _heading_for(field: str, words: list[str], unit: str) -> str:
    if field == "epoch":
        return "epoch, epoch_tt or epoch_mjd_tdb, say"
    if field == "time_of_day":
        return "time"
    if field == "true_anomaly" and "true" not in words:
        if {"tp", "time", "date"} & set(words):
            return "time_of_periapsis (JD)"
        field = "mean_longitude" if any(word.startswith("lon") for word in words) else field
        field = "mean_anomaly" if "mean" in words and field == "true_anomaly" else field
    return f"{field} ({_unit_for(field, unit)})" if kind_of(field) else field


def _unit_for(field: str, unit: str) -> str:
    return (
        unit if _kind(unit) == kind_of(field) or unit in _ANGLE_WORDS else units.kind_in_words(kind_of(field) or "s")[1]
    )


def _either(fields: Sequence[str]) -> str:
    *first, last = ["the anomaly" if field == "true_anomaly" else field for field in fields]
    return f"{', '.join(first)} or {last}" if first else last


def _ignoring(headings: Sequence[str]) -> str:
    return f"ignore = [{', '.join(map(_quoted, headings))}]"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
