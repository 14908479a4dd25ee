"""Which format a file of orbits is in, told from its content."""

import json
import re
from pathlib import Path

from rdvopt._errors import InputError
from rdvopt._files import ccsds, gmat, horizons, sheets, small_bodies, spice, stk, tle
from rdvopt._files.orbit_table import table_source
from rdvopt._files.source import Request, Source
from rdvopt._files.tables import MOST_ROWS, Table, is_omm, split_text
from rdvopt._files.text import decoded, read_bytes, unpacked

_AS_A_TABLE, _AS_AN_OEM = "Save the orbits as CSV or xlsx.", "Export the states as a CCSDS OEM."
_HAS_NO_ORBIT = "Name a file of orbits."
# What is not read: how it starts, what it is, and what to do.
_UNREAD_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an Excel 97 workbook (xls) or another old Office file", _AS_A_TABLE),
    (rb"PK.{28}mimetypeapplication/vnd\.oasis", "an OpenDocument file (ods)", _AS_A_TABLE),
    (rb"%PDF", "a PDF document", _AS_A_TABLE),
    (rb"PAR1", "a Parquet file", "Give the DataFrame that pandas.read_parquet makes of it."),
    (rb"\x89HDF", "an HDF5 file", _AS_A_TABLE),
    (rb"MATLAB \d", "a MATLAB file", _AS_A_TABLE),
    (rb"\x93NUMPY", "a NumPy file", "Give the array that numpy.load makes of it."),
    (rb"SIMPLE  = ", "a FITS file", _AS_A_TABLE),
    (rb"SQLite format", "an SQLite database", _AS_A_TABLE),
    (rb"DAF/SPK|NAIF/DAF", "a compressed SPICE kernel", "Unpack it."),
    (rb"DA[FS]/|KPL/|DAFETF", "a SPICE kernel, but no binary SPK", "Name the .bsp file."),
    (rb"\x1f\x9d|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar", "an archive", "Unpack it."),
)
_UNREAD_TEXT = (
    *(
        (rf"(?m)^\s*CCSDS_{kind}_VERS\s*=|<(\w+:)?{kind.lower()}[\s>]", f"a CCSDS {kind} ({meaning})", advice)
        for kind, meaning, advice in (
            ("CDM", "conjunction data message", "Give each object's OEM or OPM."),
            ("OCM", "orbit comprehensive message", _AS_AN_OEM),
            ("TDM", "tracking data message", _HAS_NO_ORBIT),
            ("RDM", "re-entry data message", _AS_AN_OEM),
            ("AEM", "attitude ephemeris message", _HAS_NO_ORBIT),
            ("APM", "attitude parameter message", _HAS_NO_ORBIT),
            ("ACM", "attitude comprehensive message", _HAS_NO_ORBIT),
        )
    ),
    (r"\A#[a-d][PV]\d{4} ", "an SP3 file, whose axes turn with the Earth", _AS_AN_OEM),
    (r"\A.{40,60}RINEX VERSION", "a RINEX file", _AS_AN_OEM),
    (r"\A\*+ *Week +\d+ almanac", "a YUMA almanac", _AS_AN_OEM),
    (r"\AH1 CPF", "a CPF prediction, whose axes turn with the Earth", _AS_AN_OEM),
    (r"\Astk\.v\.", "an STK file, but no ephemeris (.e)", _AS_AN_OEM),
    (r"(?m)^Create Spacecraft ", "a GMAT script", "Name the report or the ephemeris that it writes."),
    (r"(?i)\A<(!doctype )?html", "a web page (HTML)", "Download the data itself."),
    (r"<VOTABLE", "a VOTable", _AS_A_TABLE),
    (r"(?m)^Target body name:", "output of JPL Horizons with no table from $$SOE to $$EOE", "Fetch it again."),
)


def open_file(path: Path, request: Request) -> Source:
    if spice.recognises(path):
        return spice.read_kernel(path, request)
    content = unpacked(read_bytes(path))
    name = re.sub(r"(\.\w+)?(\.(gz|bz2|xz))?$", "", path.name) or path.name
    for mark, what, advice in _UNREAD_BINARY:
        if re.match(mark, content, re.DOTALL):
            raise _not_read(what, advice)
    if content.startswith(b"PK\x03\x04"):
        source = open_table(sheets.workbook_table(content, request), name, request)
        return source._replace(options=(*source.options, "sheet"))
    text = decoded(content)
    del content  # as large again
    if text.count("\n") > MOST_ROWS + 1:
        raise InputError(f"it has more than the limit of {MOST_ROWS:,} lines. Split or filter it.")
    return _open_text(text, name, bool(re.search(r"(?i)\.[t3]le(\.(gz|bz2|xz))?$", path.name)), request)


def open_table(table: Table, name: str, request: Request) -> Source:
    if stk.is_exported_report(table):
        return stk.read_exported_report(table, name, request)
    if not is_omm(table.headings):
        return table_source(table, request)
    keywords, segments = [heading.text.upper() for heading in table.headings], []
    for row, (line, *cells) in enumerate(zip(table.lines, *table.cells, strict=True)):
        segments.append(ccsds.Segment(f"line {line}", dict(zip(keywords, cells, strict=True))))
        segments[-1].fault = table.damaged.get(row, "")
    return ccsds.read_messages(segments, request)._replace(options=("columns",))


def _open_text(text: str, name: str, is_named_tle: bool, request: Request) -> Source:
    start = text[:20_000].lstrip()
    if re.search(r"^[ \t]*CCSDS_O[MPE]M_VERS\s*=", start, re.MULTILINE | re.IGNORECASE):
        return ccsds.read_messages(ccsds.from_keywords(text), request)
    if horizons.recognises(text := _out_of_horizons_json(text, start)):
        return horizons.read_horizons(text, request)
    if stk.is_ephemeris(text):
        return stk.read_ephemeris(text, name, request)
    for mark, what, advice in _UNREAD_TEXT:
        if re.search(mark, start):
            raise _not_read(what, advice)
    if start.startswith("<"):
        return ccsds.read_messages(ccsds.from_xml(text), request)
    if re.match(r"\[?\s*\{|\[\s*\]", start):
        return ccsds.read_messages(ccsds.from_json(text), request)
    if is_named_tle or tle.recognises(text):
        return tle.read_tle(text, request)
    if stk.is_report(text):
        return stk.read_report(text, name, request)
    if gmat.recognises(text):
        return gmat.read_report(text, request)
    return small_bodies.read_list(text, request) or open_table(split_text(text, request), name, request)


def _out_of_horizons_json(text: str, start: str) -> str:
    """Its web service wraps the usual output."""
    if start.startswith("{") and "$$SOE" in text:
        try:
            return str(json.loads(text)["result"])
        except (ValueError, KeyError):
            pass
    return text


def _not_read(what: str, advice: str) -> InputError:
    return InputError(f"it is {what}, which is not read. {advice}")
