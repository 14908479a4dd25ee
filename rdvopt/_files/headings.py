"""What the heading of a table's column says: which quantity, and in which unit."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rdvopt import _units as units
from rdvopt._epochs import scale_named


class _Field(NamedTuple):
    kind: str | None  # its SI unit: "" for a plain number, and None for text or a time
    names: str = ""
    guesses: str = ""  # names that may mean something else, and so count only if the cells bear them out


def _apsis(*patterns: str) -> str:
    return " ".join(each.format(apsis) for each in patterns for apsis in ("apsis", "gee", "helion", "center", "centre"))


_FIELDS = {
    "name": _Field(None, "fullname objectname object designation pdes target spacecraft satellite asteroid body"),
    "number": _Field(None, "id spkid no noradcatid norad"),
    "epoch": _Field(None, "date epochcal", "epochdate"),
    "time_of_day": _Field(None, "timeofday", "time datetime timestamp utc epochtime"),
    "frame": _Field(None, "refframe referenceframe"),
    "time_scale": _Field(None, "timesystem"),
    "centre": _Field(None, "center centername centralbody"),
    "semimajor_axis": _Field("m", "a sma"),
    "eccentricity": _Field("", "e ecc", "ec"),
    "inclination": _Field("rad", "i inc incl", "in inclin"),
    "raan": _Field(
        "rad",
        "om node lan ascendingnode longitudeofascendingnode longitudeoftheascendingnode raofascnode",
        "longnode ascnode raascnode longascnode nodelongitude rightascensionascendingnode longitudeascendingnode",
    ),
    "argument_of_periapsis": _Field(
        "rad",
        "argp w aop peri argperi argumentofperigee argumentofperihelion argofpericenter",
        _apsis("argperi{}", "argumentperi{}", "peri{}argument"),
    ),
    "longitude_of_periapsis": _Field("rad", "", "varpi longperi lonper " + _apsis("longitudeperi{}", "longperi{}")),
    "mean_anomaly": _Field("rad", "m ma", "meananom"),
    "true_anomaly": _Field("rad", "ta nu", "trueanom"),
    "eccentric_anomaly": _Field("rad", "", "eccanomaly eccanom"),
    "mean_longitude": _Field("rad", "", "l meanlong meanlon"),
    "true_longitude": _Field("rad", "", "truelong truelon"),
    "argument_of_latitude": _Field("rad", "", "u arglat arglatitude argumentlatitude"),
    "time_of_periapsis": _Field(
        None,
        "timeofperiapsis",
        "tp tpcal tperi " + _apsis("peri{}time", "peri{}date", "timeperi{}", "timeperi{}passage"),
    ),
    "periapsis_radius": _Field("m", "q rp perigeeradius periheliondistance", "qr " + _apsis("peri{}distance")),
    "apoapsis_radius": _Field("m", "ad ra apogeeradius apheliondistance", _apsis("apo{}distance")),
    "periapsis_altitude": _Field("m", "perigeealtitude hp", _apsis("peri{}alt", "peri{}height")),
    "apoapsis_altitude": _Field("m", "apogeealtitude ha", _apsis("apo{}alt", "apo{}height")),
    "altitude": _Field("m", "alt"),
    **dict.fromkeys(("x", "y", "z"), _Field("m")),
    **{f"v{axis}": _Field("m/s", f"{axis}dot") for axis in "xyz"},
    "mass": _Field("kg"),
    "specific_impulse": _Field("s", "isp"),
    "budget": _Field("m/s", "", "dvbudget deltavbudget maxdv maxdeltav dvmax deltavmax dvlimit deltavlimit"),
    "weight": _Field(""),
}
TIMES = ("epoch", "time_of_day", "time_of_periapsis")
CLOCK_WORDS = ("HH", "MM", "SS")
_FILLERS = {"of", "the", "orbit", "orbital", "osculating", "angle"}
_GREEK = {"\u03a9": "raan", "\u03c9": "argument_of_periapsis", "\u03bd": "true_anomaly"}
# Told apart only by their letter case, and so only in a table that has both.
_PAIRS = (("q", "Q", "apoapsis_radius"), ("Omega", "omega", "argument_of_periapsis"), ("omega", "Omega", "raan"))
_BRACKETED = re.compile(r"(?P<name>.+?)\s*[(\[{](?P<unit>.*)[)\]}]")
_SEPARATOR = re.compile(r"\s*[/,]\s*|\s+in\s+|[\s_.]+")
_OTHER_SEPARATOR = re.compile(r"(?<=[a-z])(?=[A-Z])|\s*[-:]\s*")


class Heading(NamedTuple):
    text: str
    field: str | None  # None for a column that is not ours
    unit: str  # as written; for a time, a count of days and a time scale, or a unit of time
    written: str = ""  # the text before any renaming
    is_guess: bool = False
    is_ignored: bool = False

    @property
    def kind(self) -> str | None:
        return kind_of(self.field or "")

    @property
    def is_vague(self) -> bool:
        """Whether it may mean something else, as a date of launch does, and so yields to another for the same field."""
        return self.is_guess or bool(re.match(r"date|body|target|no\b", self.text.lower()))


def kind_of(field: str) -> str | None:
    return _FIELDS[field].kind if field in _FIELDS else None


def words_of(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", units.plain_text(text).replace("\u0394", "delta "))
    return re.findall(r"[^\W\d_]+|°", spaced.lower())


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _essence(name: str) -> str:
    return "".join(word for word in words_of(name) if word not in _FILLERS)


_NAMES = {
    name: field
    for field, own in _FIELDS.items()
    for name in (_squeezed(field), *own.names.split())
    if own.names or not own.guesses
}
_GUESSES = {name: field for name, field in _NAMES.items() if _FIELDS[field].kind is not None} | {
    name: field for field, own in _FIELDS.items() if own.guesses for name in (_essence(field), *own.guesses.split())
}


def names_for(field: str) -> list[str]:
    return [name for name, own in (_NAMES | _GUESSES).items() if own == field]


def read_headings(texts: Sequence[str]) -> list[Heading]:
    headings = [_read_heading(text) for text in texts]
    stems = [re.split(r"[\W_]", text)[0] for text in texts]
    for other, own, field in _PAIRS:
        if other in stems and own in stems:
            text = texts[column := stems.index(own)]
            if (paired := _read_heading(text.replace(own, field, 1))).field == field:
                headings[column] = paired._replace(text=text, is_guess=True)
    return headings


def _read_heading(text: str) -> Heading:
    """From forms such as `a_au`, `Semi-major axis (km)`, `i [deg]`, `vx km/s` and `epoch_mjd`."""
    plain = units.plain_text(text.replace("\u03d6", "varpi")).lstrip("#% ")
    plain = re.sub(r"(?<=\w)[ _]?°$", " (°)", plain)
    if plain.lower() in ("mjd", "jd", "mjd2000"):
        return Heading(text, "epoch", plain)
    for name, unit, is_bracketed in _splits(plain, _SEPARATOR):
        field = _GREEK.get(name) or _NAMES.get(_squeezed(name))
        if field and (is_bracketed or _fits(field, _tidied(field, unit))):
            return Heading(text, field, _tidied(field, unit))
    for name, unit, is_bracketed in (*_splits(plain, _SEPARATOR), *_splits(plain, _OTHER_SEPARATOR)):
        field = None if re.search(r"\d", name) else _GUESSES.get(_essence(name))
        if field and (_fits(field, _tidied(field, unit)) or (is_bracketed and field not in TIMES)):
            return Heading(text, field, _tidied(field, unit), is_guess=True)
    stated = (unit for _, unit, is_bracketed in _splits(plain, _SEPARATOR) if is_bracketed or is_unit(unit))
    return Heading(text, None, max(stated, key=len, default=""))


def _splits(plain: str, separator: re.Pattern[str]) -> Iterator[tuple[str, str, bool]]:
    """Each way to take it as a name and a unit, and whether that unit is in brackets."""
    bracketed = _BRACKETED.fullmatch(plain)
    yield (bracketed["name"], bracketed["unit"], True) if bracketed else (plain, "", False)
    for cut in reversed(list(separator.finditer(plain))):
        yield plain[: cut.start()], plain[cut.end() :], False


def _tidied(field: str, unit: str) -> str:
    if kind_of(field) == "m/s":
        unit = with_its_slash(unit.lower())
    return "" if unit in ("-", "1") else unit


def with_its_slash(unit: str) -> str:
    """A speed as a heading writes it, such as `km_s`, as `km/s`."""
    return re.sub(r"^(k?m)_?(?:per_|p)?s$", r"\1/s", unit)


def _fits(field: str, unit: str) -> bool:
    """Whether a suffix is a unit, and not the rest of another name such as `a_sigma`."""
    if field in TIMES:
        words = [word for word in time_words(unit) if not (field == "time_of_day" and word in CLOCK_WORDS)]
        return all(scale_named(word) or re.fullmatch(r"M?JD(2000)?|YYYYMMDD|D|DAYS?|S|H", word) for word in words)
    return not unit or (kind_of(field) is not None and is_unit(unit))


def is_unit(text: str) -> bool:
    return all(word in units.WORDS for word in text.lower().split("/"))


def time_words(unit: str) -> list[str]:
    return re.findall(r"[^\W_]+", unit.upper())
