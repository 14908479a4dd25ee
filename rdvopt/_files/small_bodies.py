"""Fixed-width lists of asteroids and comets, from the Minor Planet Center and from JPL, as tables."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from rdvopt._files.orbit_table import SBDB, table_source
from rdvopt._files.source import Request, Source
from rdvopt._files.tables import Table

_MINOR_PLANET = re.compile(
    r"^[\w~ ]{7} .{12}[I-L]\d\d[1-9A-C][1-9A-V] [ \d]{3}\.\d{5}  [ \d]{3}\.\d{5}  .{55}", re.MULTILINE
)
_COMET = re.compile(
    r"^[ \d]{4}[PCDXIA].{7}  (\d{4}) ([ \d]\d) ([ \d]\d\.\d+) +(\d+\.\d+) +(\d\.\d+)"
    r" +(\d+\.\d+) +(\d+\.\d+) +(\d+\.\d+)(?:  (\d{8}))?",
    re.MULTILINE,
)
_JPL_HEADINGS = re.compile(
    r"^ *(?:Num +Name|Designation) +(?P<rest>Epoch +[aq] +e +i +w +Node +(?:M|Tp))\b.*\n(?P<rule>-[- ]+)\n",
    re.MULTILINE,
)
_HEAD = 20_000


def read_list(text: str, request: Request) -> Source | None:
    """None if it is none of these formats."""
    request = request._replace(columns=None, ignore=())
    if headings := _JPL_HEADINGS.search(text[:_HEAD]):
        table, habits = _jpl_table(text, headings, request), SBDB._replace(format="JPL list", day_count="MJD")
    elif _MINOR_PLANET.search(text[:_HEAD]):
        columns = ("name", "number", "epoch", "m", "argp", "raan", "i", "e", "a")
        table = _table(columns, _records(text, _MINOR_PLANET), _minor_planet, "an MPCORB record", request)
        habits = SBDB._replace(format="MPCORB", scale="TT")
    elif _COMET.search(text[:_HEAD]):
        columns = ("name", "number", "epoch", "tp", "q", "e", "argp", "raan", "i")
        table = _table(columns, _records(text, _COMET), _comet, "an MPC comet's record", request)
        habits = SBDB._replace(format="MPC comets", scale="TT", day_count="YYYYMMDD")
    else:
        return None
    return table_source(table, request, habits)._replace(options=())


def _records(text: str, record: re.Pattern[str]) -> Iterator[tuple[int, str]]:
    """The numbered lines after any preamble, which ends at a line of dashes."""
    lines = text.split("\n")
    preamble = itertools.takewhile(lambda line: not record.match(line), lines)
    first = next((index + 1 for index, line in enumerate(preamble) if line.startswith("-----")), 0)
    return ((number, line) for number, line in enumerate(lines[first:], start=first + 1) if line.strip())


def _table(
    columns: Sequence[str],
    lines: Iterator[tuple[int, str]],
    split: Callable[[str], list[str]],
    record: str,
    request: Request,
) -> Table:
    """`split` gives a line's cells, or only its name if it is damaged."""
    table = Table.of(columns, ((number, split(line)) for number, line in lines), request)
    faults = {
        row: f"line {table.lines[row]}: it is not {record}, with each field in its column." for row in table.damaged
    }
    return table._replace(damaged=faults)


def _minor_planet(line: str) -> list[str]:
    name = line[166:194].strip() or line[:7].strip()
    number = found[1] if (found := re.match(r"\((\d+)\)", name)) else name
    if not _MINOR_PLANET.match(line):
        return [name, number]
    epoch = f"{int(line[20], 36)}{line[21:23]}-{int(line[23], 36):02}-{int(line[24], 36):02}"
    return [name, number, epoch, *(line[start : start + 9] for start in (26, 37, 48, 59, 70)), line[92:103]]


def _comet(line: str) -> list[str]:
    name = re.split(r"  ", line[102:158].strip())[0] or line[:12].strip()
    if not (found := _COMET.match(line)):
        return [name, _designation(name)]
    year, month, day, *elements, epoch = found.groups("")
    return [name, _designation(name), epoch, f"{year}{month}{day}".replace(" ", "0"), *elements]


def _designation(comet: str) -> str:
    """As 1P is of 1P/Halley. A fragment keeps its whole name."""
    return found[1] if (found := re.fullmatch(r"(\d+[PDI])/(?!.*-[A-Z]{1,2}$).*", comet)) else comet


def _jpl_table(text: str, headings: re.Match[str], request: Request) -> Table:
    fields = headings["rest"].split()
    epoch_at = headings.start("rest") - headings.start()
    *labels, _ = (span for span in re.finditer(r"-+", headings["rule"]) if span.start() <= epoch_at)

    def split(line: str) -> list[str]:
        name = " ".join(line[: labels[-1].end()].split())
        number = line[: labels[0].end()].strip() if len(labels) > 1 else _designation(name)
        return [name, number, *line[labels[-1].end() :].split()[: len(fields)]]

    first = text.count("\n", 0, headings.end()) + 1
    lines = ((number, line) for number, line in enumerate(text[headings.end() :].split("\n"), first) if line.strip())
    columns = ["name", "number", *("Tp (YYYYMMDD)" if each == "Tp" else each for each in fields)]
    return _table(columns, lines, split, "a record of JPL's list", request)
