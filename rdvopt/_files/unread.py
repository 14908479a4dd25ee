"""Columns that were not read, while a field takes its default: refused if they look like it, and otherwise named."""

import contextlib
import difflib
import json
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rdvopt import _units as units
from rdvopt._epochs import LAST_DAY, scale_named
from rdvopt._errors import InputError
from rdvopt._files.cells import likely_count
from rdvopt._files.contents import QUANTITY, Contents, contents_of
from rdvopt._files.conventions import CONVENTIONS, names_a_zone, signs_of
from rdvopt._files.descriptions import ANGLES
from rdvopt._files.headings import Heading, is_unit, kind_of, names_for, time_words, with_its_slash, words_of
from rdvopt._models.provenance import Provenance, UnreadColumn

# Whole words that give a heading away, beside a near miss of one of the field's names.
_TELLING = {
    "inclination": r"i|inc|incl|in[ck]lin\w*|tilt|\w*neigung",
    "raan": r"raan|lan|nodes?|\u03c9",
    "argument_of_periapsis": r"argp|aop|arg|argument|\u03c9",
    "true_anomaly": r"anom(?!alies)\w*|tp",
    "eccentricity": r"ecc\w*|exc|e[ckx][csz]{1,2}entr\w*",
    "apoapsis_altitude": r"ap[oh](gee|apsis|cent\w+|elion)?",
    "periapsis_altitude": r"peri(gee|apsis|cent\w+|helion)",
    "epoch": r"\w*epoch\w*|[eé]po(que|ca)",
    "time_of_day": r"",
    "budget": r"\w*budget\w*|dv|deltav",
}
_WHOLE_HEADINGS = {
    "time_of_day": r"(time|hour|hh|(hours?|seconds?|secs?) of (the )?day|sod)( utc| tai| tt| tdb| gps)?",
    "budget": r"delta v\b.*",
}
_ALSO = {"true_anomaly": ("mean_anomaly", "mean_longitude", "time_of_periapsis")}
# Words that show a column to be something else, whatever its unit.
_OTHERS = re.compile(
    r"sig(ma)?|err(or)?|uncertainty|std|rate|dot|drift|lat|latitude|beta|elevation|azimuth|fov|"
    r"speed|velocity|vel|used|spent|count|id|temp|temperature"
)
_ANGLE_WORDS = ("arcsec", "arcmin", "mrad", "grad", "grados", "gon", "omega", "angle")
_PERIAPSIS = r"peri(?!od)\w*|tp"
_OF_A_CLOCK = r"\w*(time|zeit)\w*|hh|hours?|heures?|horas?|stunden?|minut\w+|se[ck](s|[ou]nd\w*)?|utc?|frac\w*"
_APSIDES = ("periapsis_altitude", "apoapsis_altitude")
# A word in a heading, and which of the ways to give an angle it stands for. The first that fits counts.
_WAYS = {
    "argument_of_periapsis": {r"lon\w*": "longitude_of_periapsis", r"arg\w*|aop|ω": "argument_of_periapsis"},
    "true_anomaly": {
        r"true lon\w*": "true_longitude",
        r"mean lon\w*": "mean_longitude",
        r"lat\w*": "argument_of_latitude",
        r"e|ea|e[cx][cz]\w*": "eccentric_anomaly",
        r"true|ta|nu": "true_anomaly",
        r"mean|ma?": "mean_anomaly",
    },
}


class Spare(NamedTuple):
    """A column that is not read, and what its cells show."""

    heading: str
    unit: str
    contents: Contents
    cells: Sequence[str] = ()
    field: str | None = None  # what its heading was taken for
    is_assumed: bool = False  # whether it names only the frame or the time scale that holds anyway
    is_noted: bool = False

    @property
    def words(self) -> list[str]:
        return words_of(self.heading)

    def has_word(self, pattern: str) -> bool:
        return bool(re.search(rf"\b(?:{pattern})\b", " ".join(self.words)))


def unread_column(heading: Heading, cells: Sequence[str]) -> Spare | None:
    """None if it is empty, or only counts the rows."""
    filled = [cell.strip() for cell in cells[:2000] if cell.strip()] or [each for each in cells if each.strip()][:1]
    if not filled or (not heading.text and filled[:2] in (["0"], ["1"], ["0", "1"], ["1", "2"])):
        return None
    contents = contents_of(filled)
    found = next(filter(None, map(QUANTITY.match, filled)), None) if contents == Contents.NUMBERS else None
    unit = heading.unit or (found and found["unit"]) or ""
    return Spare(heading.written, unit, contents, list(dict.fromkeys(filled)), heading.field)


def account_for(columns: Sequence[Spare], defaults: Collection[str]) -> tuple[list[str], list[UnreadColumn]]:
    """A note on the columns that may hold a default, and the columns as noted. `defaults` are fields with no column."""
    conventions = [field for field in defaults if field in CONVENTIONS]
    fields = [field for field in defaults if field not in CONVENTIONS]
    named: list[str] = []
    lacking: set[str] = set()
    for column in columns:
        _refuse_a_lookalike(column, fields)
        if (doubts := _may_hold(column, fields) + _may_state(column, conventions)) and not column.is_noted:
            named.append(column.heading)
            lacking.update(doubts)
    unread = [
        UnreadColumn(each.heading, each.unit, each.contents == Contents.NUMBERS, each.is_noted or each.heading in named)
        for each in columns
    ]
    if not named:
        return [], unread
    subject = f"the column {named[0]!r} is" if len(named) == 1 else f"the columns {', '.join(map(repr, named))} are"
    note = (
        f"{subject} not read, and there is none for {_either([field for field in defaults if field in lacking])}. "
        f"If that is as meant, say so beside the file: {_ignoring(named)}."
    )
    return [note], unread


def with_defaults(provenance: Provenance, defaults: Collection[str]) -> Provenance:
    """For a problem that reads more from a table than the orbits, and found no column for these fields."""
    columns = [
        Spare(each.heading, each.unit, Contents.NUMBERS if each.has_numbers else Contents.WORDS, is_noted=each.is_noted)
        for each in provenance.unread
    ]
    try:
        notes, unread = account_for(columns, defaults)
    except InputError as error:
        raise InputError(f"{provenance.file}: {error}" if provenance.file else str(error)) from None
    return provenance._replace(notes=(*provenance.notes, *notes), unread=tuple(unread))


def _may_hold(column: Spare, defaults: Collection[str]) -> list[str]:
    """The fields that cells such as these could be for."""
    is_short = column.unit.lower() in ("s", "min", "h", "hr", "hrs")
    is_of_a_clock = (is_short or column.has_word(_OF_A_CLOCK)) and not column.has_word("period|duration|lifetime")
    clock = ["time_of_day"] if is_of_a_clock or column.contents == Contents.CLOCKS else []
    if column.contents == Contents.WORDS:  # a node or an apogee in a heading is often about something else
        plain = [field for field in ("inclination", "eccentricity", "epoch") if column.has_word(_TELLING[field])]
        return [field for field in defaults if field in plain or column.field in ANGLES.get(field, [field])]
    if column.contents == Contents.DATES:
        return [field for field in defaults if field in ("epoch", "true_anomaly", *clock)]
    return [field for field in defaults if field in clock or field not in ("time_of_day", *_APSIDES)]


def _may_state(column: Spare, conventions: Collection[str]) -> list[str]:
    """Those that its heading or its cells speak for. Where both do, it is refused."""
    found = []
    for convention in () if column.is_assumed else conventions:
        signs = signs_of(convention, column.heading, column.cells)
        if all(signs):
            zone = "write the offset after each time, as in 12:30+01:00"
            raise _refusal(column, [convention], zone if convention == "time_zone" else _renaming(column, convention))
        if any(signs):
            found.append(convention)
    return found


def _refuse_a_lookalike(column: Spare, defaults: Collection[str]) -> None:
    if not (alike := _alike(column, defaults)):
        return
    choices = [name for field in alike for name in _names_to_advise(field, column)]
    is_time = all(kind_of(name) is None for name in choices)
    if is_time and column.contents != Contents.NUMBERS and names_a_zone(column.heading):
        remedy = f"give its times in UTC, or with offsets as in 12:30+01:00, under the heading {_either(choices)}"
    elif len(choices) == 1:
        remedy = _renaming(column, _heading_for(choices[0], column))
    else:
        example = _heading_for(choices[0], column).replace(choices[0], "NAME")
        remedy = f"{_renaming(column, example)}, where NAME is one of {', '.join(choices)}"
    raise _refusal(column, alike, remedy)


def _alike(column: Spare, defaults: Collection[str]) -> list[str]:
    """The fields that it looks like: by its name if its cells bear that out, or else by its unit."""
    words = column.words
    if any(map(_OTHERS.fullmatch, words)) and "argument" not in words:
        return []
    named = [field for field in defaults if _has_the_name(words, field) and _may_have_the_unit(column, field)]
    has_an_angle_unit = _kind(column.unit) == "rad" or bool(set(words) & {"deg", "degrees", "°"})
    if _is_a_passage(column):
        return [field for field in defaults if field == "true_anomaly"]
    if column.contents == Contents.DATES and not has_an_angle_unit:
        times = {"epoch", "true_anomaly"} if words == ["t"] else {"epoch"} & set(named)
        return [field for field in defaults if field in times]
    if column.contents == Contents.CLOCKS and not has_an_angle_unit:
        is_a_time = column.field is None and re.fullmatch(r"time( \w{1,5})?|local time", " ".join(words))
        return [field for field in defaults if field == "time_of_day" and is_a_time]
    if column.contents == Contents.WORDS and not has_an_angle_unit:
        return []
    if "time" in words:  # as the local time of a node is
        named = [field for field in named if kind_of(field) is None]
    kind = "rad" if has_an_angle_unit or set(words) & set(_ANGLE_WORDS) else _kind(column.unit)
    return named or [field for field in defaults if kind in ("rad", "m/s") and kind == kind_of(field)]


def _is_a_passage(column: Spare) -> bool:
    """Whether it looks like the time of periapsis."""
    if column.contents == Contents.DATES:
        return column.has_word(_PERIAPSIS)
    is_a_time = column.has_word(r"tp|time|date|epoch|passage|\w*durchgang")
    is_relative = column.has_word("since|after|from|to|at epoch")
    is_counted = column.contents == Contents.NUMBERS and _kind(column.unit) in (None, "s")
    return is_counted and is_a_time and not is_relative and column.has_word(_PERIAPSIS)


def _refusal(column: Spare, fields: Sequence[str], remedy: str) -> InputError:
    return InputError(
        f"the column {column.heading!r} is not known, and there is none for {_either(fields)}. "
        f"If it holds that, {remedy}. If not, set {_ignoring([column.heading])}."
    )


def _renaming(column: Spare, heading: str) -> str:
    return f'rename it, in the file or beside it: columns = {{ {_quoted(column.heading)} = "{heading}" }}'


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


def _may_have_the_unit(column: Spare, field: str) -> bool:
    kind = _kind(column.unit)
    return kind is None or kind == (kind_of(field) if kind_of(field) is not None else "s")


def _kind(unit: str) -> str | None:
    """The SI unit that this one converts to, if it is one of a field's."""
    unit = with_its_slash(unit)
    for kind in ("rad", "m", "m/s", "s", "kg"):
        with contextlib.suppress(InputError):
            if unit and is_unit(unit):
                units.to_si(f"1 {unit}", kind)
                return kind
    return None


def _names_to_advise(field: str, column: Spare) -> list[str]:
    """Of the ways to give a field, the one that the heading tells, or else all."""
    if field == "true_anomaly" and (column.contents == Contents.DATES or _is_a_passage(column)):
        return ["time_of_periapsis"]
    if field == "argument_of_periapsis" and column.has_word(r"lat\w*"):
        return ["argument_of_latitude"]
    if field in _APSIDES and column.has_word(r"radius|dist\w*"):
        return [field.replace("altitude", "radius")]
    told = [name for pattern, name in _WAYS.get(field, {}).items() if column.has_word(pattern)]
    return told[:1] or [name for name in ANGLES.get(field, [field]) if name != "time_of_periapsis"]


def _heading_for(field: str, column: Spare) -> str:
    if kind_of(field) is None:
        return f"{field} ({_time_unit_for(field, column)})"
    return f"{field} ({_unit_for(field, column.unit)})" if kind_of(field) else field


def _time_unit_for(field: str, column: Spare) -> str:
    """It keeps the time scale and the count of days that the heading states."""
    words = time_words(column.heading)
    scale = next(filter(None, map(scale_named, words)), "")
    if column.contents != Contents.NUMBERS:
        return scale or "UTC"
    unit = next((word for word in words if word in LAST_DAY), column.unit if _kind(column.unit) == "s" else "")
    if field == "time_of_day":
        unit = "s" if column.has_word(r"sec\w*|sod") else "h"
    elif not unit:
        unit = likely_count(column.cells[0])
    return f"{unit} {scale}".strip()


def _unit_for(field: str, unit: str) -> str:
    is_kept = _kind(unit) == kind_of(field) or unit.lower() in ("arcsec", "arcmin", "mrad", "grad", "gon", "nm", "nmi")
    return unit if is_kept else units.kind_in_words(kind_of(field) or "s")[1]


def _either(fields: Sequence[str]) -> str:
    *first, last = ["the anomaly" if field == "true_anomaly" else field for field in fields]
    return f"{', '.join(first)} or {last}" if first else last


def _ignoring(headings: Sequence[str]) -> str:
    return f"ignore = [{', '.join(map(_quoted, headings))}]"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
