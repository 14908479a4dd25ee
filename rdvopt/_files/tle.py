"""Two-line element sets, through sgp4."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.io import compute_checksum

from rdvopt._arrays import Array, Indices
from rdvopt._epochs import Epoch, seconds_since_j2000
from rdvopt._errors import InputError
from rdvopt._files.source import Source
from rdvopt._models.catalog import Catalog, repeated
from rdvopt._models.elements import Elements, true_anomaly
from rdvopt.units import _plain_text, km, year

# sgp4 reads by column and takes whatever it finds there, so the columns are checked first.
_ANGLE = r"[ \d]{3}\.\d{4}"
_LINES = (
    re.compile(
        r"1 [ \dA-Z][ \d]{4}[ A-Z] [ -~]{8} \d\d[ \d]{3}\.\d{8} [ +\-0]\.\d{8}(?: [ +\-\d]{8}){2} [ \d] [ \d]{4}\d?"
    ),
    re.compile(rf"2 [ \dA-Z][ \d]{{4}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d?"),
)
_LOOKS_LIKE_A_LINE = re.compile(r"[12]\s+[\dA-Z]\d{0,4}[A-Z]?\s.{30}")


def recognises(text: str) -> bool:
    return bool(re.search(r"^[ \t]*1 [ \dA-Z][ \d]{4}[A-Z] .{40}", text[:5000], re.MULTILINE))


def read_tle(text: str) -> Source:
    """Sets of two lines, each with or without a line for its name."""
    names, satellites, places = [], [], []
    for name, number, first, second in _sets(text):
        require_sgp4(first[62], f"line {number}")
        satellite = Satrec.twoline2rv(first, second)
        if satellite.error:
            raise InputError(f"line {number}: {SGP4_ERRORS[satellite.error]}. Remove this set.")
        names.append(name)
        places.append(f"line {number}")
        satellites.append(satellite)
    return mean_elements(names, [str(satellite.satnum) for satellite in satellites], satellites, places)


def require_sgp4(ephemeris_type: str, place: str) -> None:
    if ephemeris_type.strip() not in ("", "0", "2", "3"):
        raise InputError(f"{place}: ephemeris type {ephemeris_type} is not SGP4's (4 is SGP4-XP). Get a set of type 0.")


def mean_elements(
    names: Sequence[str], numbers: Sequence[str], satellites: Sequence[Satrec], places: Sequence[str]
) -> Source:
    """SGP4's mean elements, and its states. Satellites that share a name get their numbers added to it."""
    if twice := repeated(numbers):
        both = " and ".join([place for place, number in zip(places, numbers, strict=True) if number == twice[0]][:2])
        raise InputError(f"{both}: satellite {twice[0]} has more than one element set. Keep the one that you mean.")
    shared = set(repeated(names))
    names = [
        f"{name} {number}".strip() if name in shared or not name else name
        for name, number in zip(names, numbers, strict=True)
    ]
    fields = ("a", "radiusearthkm", "ecco", "inclo", "nodeo", "argpo", "mo", "jdsatepoch", "jdsatepochF")
    table = np.array([[getattr(satellite, field) for field in fields] for satellite in satellites])
    a, radius, e, inclination, node, argument, mean, day, fraction = table.reshape(-1, len(fields)).T
    elements = Elements(a * radius * km * (1 - e), e, inclination, node, argument, true_anomaly(mean, e))
    epochs = seconds_since_j2000(day, fraction, "UTC").round(6)

    def states(rows: Indices, epoch: Epoch | None) -> tuple[Array, Array]:
        seconds, found = epochs[rows] if epoch is None else np.full(len(rows), epoch.seconds), []
        for row, since in zip(rows, seconds - epochs[rows], strict=True):
            error, position, velocity = satellites[row].sgp4_tsince(since / 60)
            if error or abs(since) > year:
                why = SGP4_ERRORS[error] if error else "that is more than a year from its epoch"
                raise InputError(
                    f"{names[row]!r} cannot be propagated to {epoch or 'its epoch'}: {why}. Exclude it, or set at."
                )
            found.append((*position, *velocity))
        return np.array(found) * km, seconds

    return Source(Catalog(names, elements, epochs, numbers=numbers), "earth", "TEME", states, is_mean=True)


def _sets(text: str) -> Iterator[tuple[str, int, str, str]]:
    """The name, the number of the first line in the file, and the two lines."""
    stripped = enumerate((line.replace("\xa0", " ").strip() for line in text.split("\n")), start=1)
    lines = ((number, line) for number, line in stripped if line and not line.startswith("#"))
    name, named_at, found = "", 0, False
    for number, line in lines:
        if not _LOOKS_LIKE_A_LINE.match(line):
            if name and found:  # before the first set, it is a title
                break
            name, named_at = line.removeprefix("0 ").strip(), number
            continue
        following, second = next(lines, (number + 1, ""))
        line, second = _plain_text(line), _plain_text(second)
        _require_sound(line, number, 1)
        _require_sound(second, following, 2)
        if line[2:7] != second[2:7]:
            raise InputError(
                f"line {following}: it is for satellite {second[2:7]}, and the line above for {line[2:7]}."
            )
        yield name, number, line, second
        name, found = "", True
    if name:
        raise InputError(f"line {named_at}: {name[:40]!r} is not followed by the two lines of an element set.")


def _require_sound(line: str, number: int, which: int) -> None:
    if not _LINES[which - 1].fullmatch(line):
        raise InputError(
            f"line {number}: this should be line {which} of an element set, with each field in its column. "
            "Copy it again from its source, spaces included."
        )
    if which == 2 and float(line[8:16].replace(" ", "0")) > 180:
        raise InputError(f"line {number}: the inclination is beyond 180 deg.")
    if len(line) == 69 and int(line[68]) != compute_checksum(line):
        raise InputError(f"line {number}: the checksum should be {compute_checksum(line)}, so a digit is wrong.")
