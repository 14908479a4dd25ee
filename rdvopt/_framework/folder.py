"""A solution as a folder of files for other tools.

The result lists the files that were written with it, and their checksums. Only those are ever replaced or removed.
"""

import contextlib
import hashlib
import io
import itertools
import json
import re
import shutil
import warnings
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Legs
from rdvopt._files.writing import csv_line, require_writable, whole_file
from rdvopt._framework import storage
from rdvopt._framework.plan import members_in
from rdvopt._framework.result import Result
from rdvopt._models.provenance import provenance_in

_RESULT, _FIGURE = "result.json", "figure.png"
# The first release listed nothing. Its files are known by their names, and by what they start with.
_UNLISTED = {
    r"burns\.csv": rb'"spacecraft","time_s","frame",',
    r"visits\.csv": rb'"name","arrival_s","departure_s",',
    r"arcs\.csv": rb'"on_s","off_s"',
    r"figure\.png": rb"(?s)\x89PNG.{0,100}Matplotlib",
    r"spacecraft-\d+-[\w-]*\.o[ep]m": rb"CCSDS_.*\n.*\nORIGINATOR = RDVOPT\n",
}


def prepare(problem: Any, folder: str | Path) -> None:
    """Refuse now a folder that would be refused after the solve."""
    fields = problem._plan_type().model_fields
    names = [
        _RESULT,
        *(f"{table}.csv" for table in ("burns", "visits", "arcs", "thrust", "missions") if table in fields),
    ]
    names += [_FIGURE] * problem._can_draw()
    for number, name in enumerate(problem._track_names(), start=1):
        names += [f"{_stem(number, name)}.oem", f"{_stem(number, name)}.opm"]
    _Folder(Path(folder), problem).require_free(names)


def save(solution: Result, folder: str | Path) -> list[Path]:
    contents = _contents(solution) if solution.status.usable else {}
    listing = {name: _checksum(content) for name, content in contents.items()}
    contents[_RESULT] = f"{storage.dumps(solution, listing)}\n".encode()
    place = _Folder(Path(folder), solution._source)
    place.require_free(contents)
    place.replace_with(contents)
    return [place.path / name for name in (_RESULT, *listing)]


class _Folder:
    def __init__(self, path: Path, problem: object) -> None:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot make this folder: {error.strerror}. Name another.") from None
        require_writable(path)
        self.path = path
        earlier = self._earlier_result()
        listing = earlier and earlier.get(storage.LISTING)
        self._is_listed = isinstance(listing, dict)
        inputs = {each.file.resolve() for each in provenance_in(problem) if each.file}
        files = [each for each in path.iterdir() if earlier and each.is_file() and each.resolve() not in inputs]
        self._replaceable = [each.name for each in files if each.name == _RESULT or _is_of(each, listing)]

    def require_free(self, names: Collection[str]) -> None:
        for path in (self.path / name for name in names if name not in self._replaceable):
            if path.is_symlink() or (path.exists() and (not path.is_file() or path.stat().st_size)):
                raise InputError(
                    f"{path} is in the way. It is no file of an earlier result, or it has been changed, "
                    "or it is an input. Move it, or name another folder."
                )

    def replace_with(self, contents: dict[str, bytes]) -> None:
        """Nothing is replaced until everything is written, nor removed until everything is replaced."""
        with contextlib.ExitStack() as drafts:
            for name, content in reversed(contents.items()):  # so that the result, which lists the rest, comes last
                drafts.enter_context(whole_file(self.path / name)).write_bytes(content)
            if self._replaceable and not self._is_listed:
                self._keep_a_copy()
        for name in self._replaceable if self._is_listed else ():
            if name not in contents:
                (self.path / name).unlink(missing_ok=True)

    def _earlier_result(self) -> dict[str, Any] | None:
        with contextlib.suppress(OSError, ValueError, RecursionError):
            document = json.loads((self.path / _RESULT).read_bytes()) if (self.path / _RESULT).is_file() else None
            if isinstance(document, dict) and document.keys() >= {"format", "problem", "status", "inputs"}:
                return document
        return None

    def _keep_a_copy(self) -> None:
        names = itertools.chain(["earlier-result"], (f"earlier-result-{number}" for number in itertools.count(2)))
        copy = next(self.path / name for name in names if not (self.path / name).exists())
        copy.mkdir()
        for name in self._replaceable:
            shutil.copy2(self.path / name, copy)
        warnings.warn(f"The earlier result does not list its files, so they have been copied to {copy}.", stacklevel=1)


def _is_of(path: Path, listing: Any) -> bool:
    """Whether a file is as a result wrote it."""
    with contextlib.suppress(OSError):
        if isinstance(listing, dict):
            return path.name in listing and listing[path.name] == _checksum(path.read_bytes())
        starts = [start for name, start in _UNLISTED.items() if re.fullmatch(name, path.name)]
        return any(re.match(start, path.read_bytes()) for start in starts)
    return False


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _stem(number: int, name: str) -> str:
    return f"spacecraft-{number}-{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[:40]}"


def _contents(solution: Result) -> dict[str, bytes]:
    texts = {f"{name}.csv": "".join(map(csv_line, rows)) for name, rows in _tables(solution.plan)}
    for number, track in enumerate(solution.problem.tracks(solution), start=1):
        texts |= {f"{_stem(number, track.name)}.oem": track.oem(), f"{_stem(number, track.name)}.opm": track.opm()}
        for leg, text in enumerate(track.opms() if isinstance(track, Legs) else (), start=1):
            texts[f"{_stem(number, track.name)}-leg-{leg}.opm"] = text
    contents = {name: text.encode() for name, text in texts.items() if text}
    if solution.problem._can_draw() or members_in(solution.parts):
        from rdvopt._plots.figures import drawing

        with drawing(None) as figure:
            solution.problem.draw(solution, figure)
            figure.savefig(image := io.BytesIO(), format="png")
        contents[_FIGURE] = image.getvalue()
    return contents


def _tables(plan: Any) -> Iterable[tuple[str, list[Any]]]:
    if plan.burns:
        heading: tuple[str, ...] = (
            "spacecraft",
            "time_s",
            "frame",
            *(f"delta_v_{axis}_m_s" for axis in (1, 2, 3)),
            "delta_v_m_s",
            "epoch",
        )
        rows = [
            (burn.spacecraft, burn.time, burn.frame, *burn.delta_v, burn.magnitude, getattr(burn, "epoch", None))
            for burn in plan.burns
        ]
        yield "burns", [heading, *rows]
    for name, (heading, rows_of) in _FURTHER_TABLES.items():
        with contextlib.suppress(AttributeError, TypeError, ValueError):  # a user's plan may mean something else by it
            if listed := getattr(plan, name, None):
                yield name, [heading, *(row for each in listed for row in rows_of(each))]


# By a plan's field: the headings, and the rows for one of its items.
_FURTHER_TABLES: dict[str, tuple[tuple[str, ...], Callable[[Any], list[tuple[Any, ...]]]]] = {
    "visits": (
        ("name", "arrival_s", "departure_s", "revolutions", "delta_v_m_s"),
        lambda visit: [(visit.name, visit.time, visit.departure, visit.revolutions, visit.delta_v)],
    ),
    "missions": (
        ("spacecraft", "name", "arrival_s", "departure_s", "delta_v_m_s"),
        lambda mission: [(mission.name, own.name, own.time, own.departure, own.delta_v) for own in mission.visits],
    ),
    "thrust": (("time_s", "force_1_N", "force_2_N", "force_3_N"), lambda row: [(row.time, *row.force)]),
    "arcs": (("on_s", "off_s"), lambda arc: [tuple(arc)]),
}
