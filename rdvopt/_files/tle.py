"""Two-line element sets, through sgp4."""

import re
from collections import deque

from sgp4.alpha5 import from_alpha5
from sgp4.api import SGP4_ERRORS, Satrec, jday
from sgp4.io import compute_checksum

from rdvopt._epochs import seconds_since_j2000
from rdvopt._errors import InputError
from rdvopt._files.element_sets import ElementSet, require_sgp4, satellites
from rdvopt._files.source import Request, Source
from rdvopt._units import day, plain_text

# sgp4 reads by column and takes whatever it finds there, so the columns are checked first.
_ANGLE = r"[ \d]{3}\.\d{4}"
_LINES = (
    re.compile(
        r"1 [ \dA-Z][ \d]{4}[ A-Z] [ -~]{8} \d\d[ \d]{3}\.\d{8} [ +\-0]\.\d{8}(?: [ +\-\d]{8}){2} [ \d] [ \d]{4}\d?"
    ),
    re.compile(rf"2 [ \dA-Z][ \d]{{4}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d?"),
)
_LOOKS_LIKE_A_LINE = re.compile(r"\d\s+(?P<number>[\dA-Z]\d{0,4})[A-Z]?\s.{30}")
_UP_TO_THE_EPOCH = re.compile(r"1 .{15} (?P<year>\d\d)(?P<day>[ \d]{3})(?P<fraction>\.\d{8})(?: |$)")
_NO_NAME = re.compile(r"#.*|/\w+|\W*")  # a comment, the /EX that ends a radio bulletin, or a rule


def recognises(text: str) -> bool:
    return bool(re.search(r"^[ \t]*1 [ \dA-Z][ \d]{4}[A-Z] .{40}", text[:20_000], re.MULTILINE))


def read_tle(text: str, request: Request) -> Source:
    """Sets of two lines, each with or without a line for its name."""
    stripped = enumerate((line.replace("\xa0", " ").strip() for line in text.split("\n")), start=1)
    lines = deque((number, line) for number, line in stripped if not _NO_NAME.fullmatch(line))
    sets: list[ElementSet] = []
    words: list[tuple[int, str]] = []  # the lines since the last set
    while lines:
        number, line = lines.popleft()
        if not _is_of_a_set(line):
            words.append((number, line.removeprefix("0 ").strip()))
            continue
        name = words.pop()[1] if words else ""
        if sets:  # before the first set, more text is a title
            sets += [ElementSet(stray, stray, fault=f"{_lacks_a_set(place, stray)}.") for place, stray in words]
        following = lines[0][1] if lines else ""
        has_second = following.startswith(f"2{line[1:7]}") or (
            len(following) > 30 and not _LINES[0].fullmatch(following)
        )
        sets += _read_set(name, (number, line), lines.popleft() if has_second else (number + 1, ""))
        words = []
    notes = [f"{_lacks_a_set(*words[0])}, so the text from there on is passed over."] if words else []
    return satellites("TLE", sets, request, notes)


def _is_of_a_set(line: str) -> bool:
    return bool(_LOOKS_LIKE_A_LINE.match(line)) and (line[0] in "12" or len(line) > 60)


def _lacks_a_set(number: int, name: str) -> str:
    return f"line {number}: {name[:40]!r} is not followed by the two lines of an element set"


def _read_set(name: str, *numbered: tuple[int, str]) -> list[ElementSet]:
    """The set; or its fault, for each satellite that it may belong to."""
    (place, first), (following, second) = ((number, plain_text(line)) for number, line in numbered)
    numbers = [str(from_alpha5(found["number"])) for found in map(_LOOKS_LIKE_A_LINE.match, (first, second)) if found]
    satellite, seconds = None, _epoch_of(first)
    try:
        _require_sound(first, place, 1)
        _require_sound(second, following, 2)
        if first[2:7] != second[2:7]:
            raise InputError(
                f"line {following}: it is for satellite {second[2:7]}, and the line above for {first[2:7]}."
            )
        satellite = Satrec.twoline2rv(first, second)
        require_sgp4(first[62], f"line {place}")
        if satellite.error:
            raise InputError(f"line {place}: {SGP4_ERRORS[satellite.error]}. Exclude this set.")
    except InputError as error:
        return [ElementSet(name, each, seconds, satellite, str(error)) for each in dict.fromkeys(numbers or [name])]
    return [ElementSet(name, str(satellite.satnum), seconds, satellite)]


def _epoch_of(first: str) -> float:
    """Also of a damaged set, which then need not be taken. NaN if the damage may be in the epoch itself."""
    found = _UP_TO_THE_EPOCH.match(first)
    if not found or (first[68:].isdecimal() and int(first[68]) != compute_checksum(first)):
        return float("nan")
    year = 1957 + (int(found["year"]) - 57) % 100
    new_year = sum(jday(year, 1, 1, 0, 0, 0))
    midnight = seconds_since_j2000(new_year + int(found["day"].replace(" ", "0")) - 1, 0.0, "UTC")
    # The fraction is of 86,400 s also on a day with a leap second.
    return round(midnight + float(found["fraction"]) * day, 6)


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
