"""STK's ephemeris files (.e), and its reports of states or elements as text or CSV."""

import functools
import re

import numpy as np

from rdvopt import _units as units
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.ephemeris import Ephemeris, arcs_of, moving_objects
from rdvopt._files.orbit_table import Habits, table_ephemeris
from rdvopt._files.source import Request, Source
from rdvopt._files.tables import Row, Table

_FRAMES = {
    "j2000": "J2000",
    "icrf": "ICRF",
    "meanofdate": "MOD",
    "trueofdate": "TOD",
    **dict.fromkeys(("temeofdate", "teme"), "TEME"),
    **dict.fromkeys(("meaneclipticj2000", "j2000_ecliptic", "eclipticj2000icrf"), "ECLIPJ2000"),
}
_DISTANCES = {"meters": 1.0, "kilometers": units.km, "feet": 0.3048, "nauticalmiles": 1852.0}
_TIME_HEADING = r"Time \((?:UTC|TAI|TDT|TDB|GPS)G\)"
_REPORT_HEADINGS = re.compile(rf"^ *{_TIME_HEADING}.*\n *-[- ]+$", re.MULTILINE)
_TITLE = re.compile(r"^ *\w+-(?P<name>[^:\n]+): +(?P<style>.*)$", re.MULTILINE)


def is_ephemeris(text: str) -> bool:
    return bool(re.search(r"^\s*stk\.v\..*?^\s*BEGIN\s+Ephemeris\b", text[:20_000], re.MULTILINE | re.DOTALL | re.I))


def is_report(text: str) -> bool:
    return bool(_REPORT_HEADINGS.search(text[:20_000]))


def is_exported_report(table: Table) -> bool:
    """As CSV, a report has lost its title."""
    has_names = any(heading.field in ("name", "number") for heading in table.headings)
    return bool(re.fullmatch(_TIME_HEADING, table.headings[0].text)) and not has_names


def read_exported_report(table: Table, name: str, request: Request) -> Source:
    read = functools.partial(table_ephemeris, table, request, Habits("STK report"))
    return moving_objects("STK report", {name: read}, request)._replace(options=("columns", "ignore"))


def read_report(text: str, name: str, request: Request) -> Source:
    """A table for each object, under a title that names it and the frame."""
    objects, found = {}, list(_REPORT_HEADINGS.finditer(text))
    for index, headings in enumerate(found):
        titles = list(_TITLE.finditer(text, found[index - 1].end() if index else 0, headings.start()))
        own, style = (titles[-1]["name"].strip(), titles[-1]["style"]) if titles else (name, "")
        line = text.count("\n", 0, headings.end()) + 1
        if own in objects:
            raise InputError(f"line {line}: this is a second table of {own!r}. Export one table for each object.")
        end = found[index + 1].start() if found[index + 1 :] else len(text)
        objects[own] = functools.partial(_report, headings[0], text[headings.end() : end], line, style, request)
    return moving_objects("STK report", objects, request)._replace(options=("columns", "ignore"))


def _report(headings: str, body: str, first_line: int, style: str, request: Request) -> Ephemeris:
    rows: list[Row] = []
    for line, text in enumerate(body.split("\n"), first_line):
        if re.match(r" *\d\d? \w{3} \d{4} ", text):  # other lines are titles and statistics
            rows.append((line, re.split(r" {2,}|\t", text.strip())))
        elif re.match(r" *[-\d]", text) and len(text.split()) > 6:
            raise InputError(f"line {line}: it should start with a date, as in 1 Mar 2026 00:00:00.000.")
    table = Table.of(re.split(r" {2,}|\t", headings.partition("\n")[0].strip()), rows, request)
    frame = re.sub(r"\s*(Position|Classical|Cartesian).*| ", "", style)
    centre = request.body.name if request.body else "earth"
    return table_ephemeris(table, request, Habits(frame=_frame(frame, centre, request) if frame else None))


def _frame(name: str, centre: str, request: Request) -> str:
    """Other bodies have an equator of date, and an Inertial frame, of their own."""
    frame = _FRAMES.get(name.lower()) or ("ICRF" if name.lower() in ("inertial", "eci") else None)
    is_earths = frame in ("MOD", "TOD", "TEME") or name.lower() not in _FRAMES
    if frame and (centre.lower() == "earth" or not is_earths):
        return frame
    if request.frame and not frame and not re.search(r"fixed|ecf|itrf|lla|epoch|1950", name.lower()):
        return request.frame  # a report style of the user's own
    raise InputError(f"its frame, {name}, cannot be converted. Export the states from STK in J2000 or ICRF.")


def read_ephemeris(text: str, name: str, request: Request) -> Source:
    return moving_objects("STK ephemeris", {name: functools.partial(_ephemeris, text, request)}, request)


def _ephemeris(text: str, request: Request) -> Ephemeris:
    keywords, rows = _keywords_and_rows(text)
    if "scenarioepoch" not in keywords or keywords.get("timeformat", "epsec").lower() != "epsec":
        raise InputError("its times must be seconds from a ScenarioEpoch. Export it again with those.")
    if not rows:
        raise InputError("it has no EphemerisTimePosVel table. Export it again with positions and velocities.")
    stated = keywords.get("numberofephemerispoints", "")
    if stated.isdecimal() and int(stated) > len(rows):
        raise InputError(f"it has {len(rows)} of the {stated} points that it states, so it is cut short.")
    unit = keywords.get("distanceunit", "meters")
    if unit.lower() not in _DISTANCES:
        raise InputError(f"its DistanceUnit, {unit}, is not known. Export it in Meters or Kilometers.")
    centre = keywords.get("centralbody") or (request.body.name if request.body else "earth")
    frame = _frame(keywords.get("coordinatesystem", "Fixed"), centre, request._replace(frame=None))
    numbers = np.array([_numbers(*row) for row in rows])
    times = (Epoch(keywords["scenarioepoch"]).seconds + numbers[:, 0]).round(6)
    places = [f"line {line}" for line, _ in rows]
    return Ephemeris(centre, frame, arcs_of(times, numbers[:, 1:] * _DISTANCES[unit.lower()], places))


def _keywords_and_rows(text: str) -> tuple[dict[str, str], list[Row]]:
    keywords: dict[str, str] = {}
    rows: list[Row] = []
    is_in_table = False
    for line, written in enumerate(text.split("\n"), start=1):
        if not (words := written.partition("#")[0].split()):
            continue
        if words[0][0].isalpha():
            is_in_table = words[0].lower() in ("ephemeristimeposvel", "ephemeristimeposvelacc")
            keywords.setdefault(words[0].lower(), " ".join(words[1:]))
        elif is_in_table:
            rows.append((line, words))
    return keywords, rows


def _numbers(line: int, cells: list[str]) -> list[float]:
    try:
        if len(cells) not in (7, 10):
            raise InputError("an ephemeris line is a time and 6 or 9 numbers.")
        return [units.read_number(cell) for cell in cells[:7]]
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
