"""JPL Horizons' tables of vectors or of elements, plain or CSV."""

import functools
import re
from collections.abc import Callable, Iterator

from rdvopt._errors import InputError
from rdvopt._files.ephemeris import Ephemeris, moving_objects
from rdvopt._files.orbit_table import Habits, table_ephemeris
from rdvopt._files.source import Request, Source
from rdvopt._files.tables import Row, Table

_VECTORS = ("X", "Y", "Z", "VX", "VY", "VZ")
_ELEMENTS = ("EC", "QR", "IN", "OM", "W", "TA")
_UNITS = {"KM-S": ("km", "km/s"), "AU-D": ("au", "au/d"), "KM-D": ("km", "km/d")}
_SCALES = {"JDTDB": "TDB", "JDCT": "TDB", "JDTT": "TT", "JDUT": "UTC"}
_NUMBER = r"[+-]?\d*\.\d+(?:E[+-]\d+)?"


def recognises(text: str) -> bool:
    return bool(re.search(r"^\$\$SOE", text[:100_000], re.MULTILINE))


def read_horizons(text: str, request: Request) -> Source:
    """One output, or several joined together."""
    request, start = request._replace(columns=None, ignore=()), 0
    objects: dict[str, Callable[[], Ephemeris]] = {}
    for opening in re.finditer(r"^\$\$SOE.*\n", text, re.MULTILINE):
        line = text.count("\n", 0, opening.end())
        if (end := text.find("$$EOE", opening.end())) < 0:
            raise InputError(f"line {line}: $$SOE has no $$EOE, so the file is cut short. Fetch it again.")
        header, start = text[start : opening.start()], end
        name = _stated(header, "Target body name") or str(len(objects) + 1)
        if name in objects:
            raise InputError(f"line {line}: this is a second table of {name!r}. Keep the one that you mean.")
        objects[name] = functools.partial(_ephemeris, header, text[opening.end() : end], line + 1, request)
    return moving_objects("JPL Horizons", objects, request)


def _stated(header: str, label: str) -> str:
    found = re.findall(rf"^{label} *: *([^{{\n]*)", header, re.MULTILINE)
    return found[-1].strip() if found else ""


def _ephemeris(header: str, body: str, first_line: int, request: Request) -> Ephemeris:
    listed = re.findall(r"^ *(?:JD(?:TDB|CT|TT|UT))\b[^*]*", header, re.MULTILINE)
    labels = (
        re.split(r" *[,\n][,\s]*" if listed and "," in listed[-1] else r"\s+", listed[-1].strip()) if listed else []
    )
    wanted = next((each for each in (_VECTORS, _ELEMENTS) if set(each) <= set(labels)), None)
    if wanted is None:
        raise InputError(
            "this Horizons table has no Julian dates with states or elements, as an observer table has none. "
            "Ask for a vector table with velocities, or for osculating elements."
        )
    if not (_stated(header, "Output type") or "GEOMETRIC").upper().startswith("GEOMETRIC"):
        raise InputError("its states are corrected for light time. Ask Horizons for geometric ones.")
    if (_stated(header, "Center-site name") or "BODY CENTER").upper() != "BODY CENTER":
        raise InputError("its states are seen from a site on the surface. Ask Horizons for the body's centre.")
    units = _UNITS.get(_stated(header, "Output units")[:4].upper())
    centre = re.sub(r"\s*\(.*", "", _stated(header, "Center body name"))
    if not (units and centre):
        raise InputError("its header lacks the 'Output units' or the 'Center body name'. Keep Horizons' whole output.")
    usual = {"m": units[0], "m/s": units[1], "rad": "deg"}
    habits = Habits("JPL Horizons", centre, _frame(header), _SCALES[labels[0]], "JD", usual)
    records = (
        (line, [cells[0], *(cells[each] for each in wanted)]) for line, cells in _records(body, first_line, labels)
    )
    return table_ephemeris(Table.of(["epoch", *wanted], records, request), request, habits)


def _frame(header: str) -> str:
    """Before 2021 the plane was on a line of its own."""
    frame, plane = _stated(header, "Reference frame"), _stated(header, "Coordinate syste?m")
    if re.fullmatch(r"ICRF(/J2000\.0)?", frame) and re.match(r"$|Earth Mean Equator and Equinox of Ref", plane):
        return "ICRF"
    if re.fullmatch(r"Ecliptic of J2000\.0", frame) or ("J2000" in frame and plane.startswith("Ecliptic and Mean")):
        return "ECLIPJ2000"
    raise InputError(
        f"its frame, {plane or frame or 'not stated'}, is not converted. Ask for the J2000 ecliptic or ICRF."
    )


def _records(body: str, first_line: int, labels: list[str]) -> Iterator[tuple[int, dict[str | int, str]]]:
    """Each record's cells by label, and its Julian date under 0."""
    for line, cells in _split(body, first_line, labels):
        if len(cells) < len(labels):
            raise InputError(f"line {line}: the record lacks some of {', '.join(labels)}.")
        yield line, {0: cells[0], **dict(zip(labels, cells, strict=False))}


def _split(body: str, first_line: int, labels: list[str]) -> Iterator[Row]:
    if "," in body:
        for line, text in enumerate(body.split("\n"), first_line):
            if text.strip():
                yield line, [cell.strip() for cell in text.split(",")]
        return
    line = first_line
    for record in re.split(r"^(?= *\d+\.\d+ *= *[AB]\.[DC]\.)", body, flags=re.MULTILINE):
        date, _, rest = record.partition("\n")
        if record.strip():
            delta_t = [""] * labels.count("delta-T")  # which is on the date's line
            yield line, [date.partition("=")[0].strip(), *delta_t, *re.findall(_NUMBER, rest)]
        line += record.count("\n")
