"""What the heading of a table's column says: which quantity, and in which unit."""

import difflib
import re
from typing import NamedTuple

from rdvopt import units
from rdvopt._errors import InputError

# For each field: its SI unit (None for text, "" for a plain number), and what people call it.
_FIELDS: dict[str, tuple[str | None, str]] = {
    "name": (None, "fullname objectname object designation pdes target spacecraft satellite asteroid body"),
    "number": (None, "id spkid no noradcatid norad"),
    "epoch": (None, "date epochcal"),
    "frame": (None, "refframe referenceframe"),
    "time_scale": (None, "timesystem"),
    "centre": (None, "center centername centralbody"),
    "semimajor_axis": ("m", "a sma"),
    "eccentricity": ("", "e ecc"),
    "inclination": ("rad", "i inc incl"),
    "raan": ("rad", "om node lan ascendingnode longitudeofascendingnode longitudeoftheascendingnode raofascnode"),
    "argument_of_periapsis": ("rad", "argp w aop peri argperi argumentofperigee argumentofperihelion argofpericenter"),
    "mean_anomaly": ("rad", "m ma"),
    "true_anomaly": ("rad", "ta nu"),
    "periapsis_radius": ("m", "q rp perigeeradius periheliondistance"),
    "apoapsis_radius": ("m", "ad ra apogeeradius apheliondistance"),
    "periapsis_altitude": ("m", "perigeealtitude hp"),
    "apoapsis_altitude": ("m", "apogeealtitude ha"),
    "altitude": ("m", "alt"),
    **dict.fromkeys(("x", "y", "z"), ("m", "")),
    **{f"v{axis}": ("m/s", f"{axis}dot") for axis in "xyz"},
    "mass": ("kg", ""),
    "specific_impulse": ("s", "isp"),
    "budget": ("m/s", ""),
    "weight": ("", ""),
}
_KNOWN = {name: field for field, (_, names) in _FIELDS.items() for name in (field.replace("_", ""), *names.split())}
_GREEK = {"\u03a9": "raan", "\u03c9": "argument_of_periapsis", "\u03bd": "true_anomaly"}
_BRACKETED = re.compile(r"(?P<name>.+?)\s*[(\[](?P<unit>.*)[)\]]")
_SEPARATOR = re.compile(r"\s*[/,]\s*|\s+in\s+|[\s_.]+")
ANGLES = ("inclination", "raan", "argument_of_periapsis", "mean_anomaly", "true_anomaly")


class Heading(NamedTuple):
    text: str
    field: str | None  # None for a column that is not ours
    unit: str  # as written; for an epoch, a count of days and a time scale, or a unit of time

    @property
    def kind(self) -> str | None:
        return _FIELDS[self.field][0] if self.field else None


def read_heading(text: str) -> Heading:
    """From forms such as `a_au`, `Semi-major axis (km)`, `i [deg]`, `vx km/s` and `epoch_mjd`."""
    plain = units._plain_text(text).lstrip("#% ")
    if plain.lower() in ("mjd", "jd", "mjd2000"):
        return Heading(text, "epoch", plain)
    bracketed = _BRACKETED.fullmatch(plain)
    splits = [(plain, "")] if not bracketed else [(bracketed["name"], bracketed["unit"])]
    splits += [(plain[: cut.start()], plain[cut.end() :]) for cut in reversed(list(_SEPARATOR.finditer(plain)))]
    for name, unit in splits:
        if field := _GREEK.get(name) or _KNOWN.get(_squeezed(name)):
            unit = re.sub(r"^(k?m)_?(?:per_|p)?s$", r"\1/s", unit.lower()) if _FIELDS[field][0] == "m/s" else unit
            unit = "" if unit in ("-", "1") else unit
            if not unit or (bracketed and name == bracketed["name"]) or _fits(field, unit):
                return Heading(text, field, unit)
    return Heading(text, None, "")


def _fits(field: str, unit: str) -> bool:
    """Whether a suffix is a unit, and not the rest of another name such as `a_sigma`."""
    if field == "epoch":
        return all(re.fullmatch(r"m?jd(2000)?|utc|tai|tt|tdb|gps|d|days?|s|h", word) for word in epoch_words(unit))
    return _FIELDS[field][0] is not None and is_unit(unit)


def is_unit(text: str) -> bool:
    return all(word in units._WORDS for word in text.lower().split("/"))


def is_vague(heading: Heading) -> bool:
    """Whether it may mean something else, as a date of launch does, and so yields to another for the same field."""
    return heading.field is not None and bool(re.match(r"date|body|target|no\b", heading.text.lower()))


def epoch_words(unit: str) -> list[str]:
    return re.findall(r"[^\W_]+", unit.lower())


def refuse_near_misses(headings: list[Heading]) -> None:
    """An angle that is left out is zero, so a column that may have been meant for one cannot be passed over."""
    found = {heading.field for heading in headings}
    missing = [field for field in ANGLES if field not in found]
    if {"mean_anomaly", "true_anomaly"} & found:
        missing = [field for field in missing if not field.endswith("anomaly")]
    names = [name for name, field in _KNOWN.items() if field in missing and len(name) > 3]
    for heading in headings:
        if heading.field is None and "eccentricity" not in found and _squeezed(heading.text).startswith(("ecc", "exc")):
            raise InputError(
                f"the column {heading.text!r} is not known, and there is none for eccentricity. Rename it."
            )
        if heading.field is None and missing:
            words = re.findall(r"[^\W\d_]+|°", units._plain_text(heading.text).lower())
            is_angle = bool(words) and (words[-1] in ("deg", "degrees", "rad", "°") or words[0] in ("omega", "tp"))
            if is_angle or difflib.get_close_matches("".join(words), names, cutoff=0.85):
                raise InputError(
                    f"the column {heading.text!r} is not known, and there is none for {' or '.join(missing)}. "
                    f'Rename it, in the file or with columns = {{ "{heading.text}" = "{missing[0]} (deg)" }}.'
                )


def refuse_unread_epoch(headings: list[Heading]) -> None:
    unread = [each.text for each in headings if each.field is None and "epoch" in each.text.lower()]
    if unread and all(each.field != "epoch" for each in headings):
        raise InputError(
            f"the column {unread[0]!r} is not known, and there is none for epoch. "
            "Name it as in epoch, epoch_tt or epoch_mjd_tdb; the scales are UTC, TAI, TT, TDB and GPS."
        )


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
