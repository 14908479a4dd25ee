"""GMAT's report files, whose headings name a spacecraft, perhaps a frame or a body, and a parameter."""

import functools
import re
from typing import NamedTuple

from rdvopt._errors import InputError
from rdvopt._files.ephemeris import Ephemeris, moving_objects
from rdvopt._files.orbit_table import Habits, table_ephemeris
from rdvopt._files.source import Request, Source
from rdvopt._files.tables import Row, Table

_TIME = r"(?:A1|UTC|TAI|TT|TDB)(?:ModJulian|Gregorian)"
_HEADINGS = re.compile(rf"^[ \t]*(?=.*\w\.{_TIME}\b)(?:\w+(?:\.\w+)*(?:[ \t,;]+|$))+$", re.MULTILINE)
_CELL = re.compile(r"\d\d \w{3} \d{4} [\d:.]+|[^\s,;]+")
_STATE = ("X", "Y", "Z", "VX", "VY", "VZ")
_ELEMENTS = {"SMA": "sma", "ECC": "ecc", "INC": "inc", "RAAN": "raan", "AOP": "aop", "TA": "ta", "MA": "ma"}
_ELEMENTS |= {"RadPer": "rp", "RadApo": "ra"}
_AXES = {"MJ2000Eq": "EME2000", "MJ2000Ec": "ECLIPJ2000", "ICRF": "ICRF", "MODEq": "MOD", "TODEq": "TOD"}
_SYSTEM = re.compile(rf"(?P<centre>[A-Z][a-z]+)_?(?P<axes>{'|'.join(_AXES)})")
_HABITS = Habits("GMAT report", units={"m": "km", "m/s": "km/s", "rad": "deg"})


class _Parameter(NamedTuple):
    column: int
    owner: str
    system: str
    name: str


def recognises(text: str) -> bool:
    return bool(_HEADINGS.search(text[:5000]))


def read_report(text: str, request: Request) -> Source:
    """A row for each spacecraft that has a state or elements in it."""
    found = _HEADINGS.search(text)
    assert found is not None
    headings, first = _CELL.findall(found[0]), text.count("\n", 0, found.end()) + 1
    lines = enumerate(text[found.end() :].split("\n"), first)
    rows = [(line, cells) for line, each in lines if (cells := _CELL.findall(each)) and cells != headings]
    parameters = [
        _Parameter(column, parts[0], "".join(parts[1:-1]), parts[-1])
        for column, parts in enumerate(heading.split(".") for heading in headings)
    ]
    owners = dict.fromkeys(each.owner for each in parameters if each.name in (*_STATE, *_ELEMENTS))
    objects = {each: functools.partial(_ephemeris, each, headings, parameters, rows, request) for each in owners}
    return moving_objects("GMAT report", objects, request)._replace(options=("ignore",))


def _ephemeris(
    owner: str, headings: list[str], parameters: list[_Parameter], rows: list[Row], request: Request
) -> Ephemeris:
    own = [each for each in parameters if each.owner == owner and headings[each.column] not in request.ignore]
    clocks = [each for each in (*own, *parameters) if re.fullmatch(_TIME, each.name)]
    used = _describing(own)
    centre, frame = _system(used, request)
    names = {headings[each.column]: _ELEMENTS.get(each.name, each.name) for each in used}
    names[headings[clocks[0].column]] = "epoch"
    # The columns of other spacecraft, and in other frames, are no slip.
    others = [
        each for each in headings if each not in names and (len(used) >= len(_STATE) or not each.startswith(owner))
    ]
    dated = [
        (
            line,
            [f"{cell} {clocks[0].name}" if column == clocks[0].column else cell for column, cell in enumerate(cells)],
        )
        for line, cells in rows
    ]
    table = Table.of(headings, dated, request._replace(columns=names, ignore=(*request.ignore, *others)))
    return table_ephemeris(table, request, _HABITS._replace(centre=centre, frame=frame))


def _describing(own: list[_Parameter]) -> list[_Parameter]:
    """A whole state, in a known frame if there is one; or else the elements."""
    systems = sorted(
        dict.fromkeys(each.system for each in own), key=lambda each: not _SYSTEM.fullmatch(each or "EarthICRF")
    )
    for system in systems:
        state = {each.name: each for each in own if each.system == system and each.name in _STATE}
        if len(state) == len(_STATE):
            return list(state.values())
    return [each for each in own if each.name in _ELEMENTS]


def _system(used: list[_Parameter], request: Request) -> tuple[str | None, str]:
    """The centre and the frame. Sizes and anomalies name only a body."""
    with_axes = (*_STATE, "INC", "RAAN", "AOP")
    bodies = {each.system or "Earth" for each in used if each.name not in with_axes}
    systems = {each.system or "EarthMJ2000Eq" for each in used if each.name in with_axes}
    if mixed := next((each for each in (systems, bodies) if len(each) > 1), None):
        raise InputError(f"its elements are in both {' and '.join(sorted(mixed))}. Ignore some.")
    system = systems.pop() if systems else f"{min(bodies, default='Earth')}MJ2000Eq"
    if known := _SYSTEM.fullmatch(system):
        if bodies - {known["centre"]}:
            raise InputError(f"its size is about {bodies.pop()}, and its angles are in {system}. Report one system.")
        return known["centre"], _AXES[known["axes"]]
    if request.frame and "Fixed" not in system:
        return next(iter(bodies), None), request.frame
    raise InputError(
        f"its coordinate system, {system}, is not known to be inertial. Report in EarthMJ2000Eq; or, if it is "
        'inertial and about the problem\'s body, name its axes, as in frame = "EME2000".'
    )
