"""A solution as a folder of files for other tools."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rdvopt._errors import InputError
from rdvopt._files.writing import csv_line, whole_file

if TYPE_CHECKING:
    from rdvopt._problems.solution import Solution

_OURS = re.compile(r"result\.json|figure\.png|(burns|visits|arcs)\.csv|spacecraft-\d+-[\w-]*\.o[ep]m")


def prepared(folder: str | Path) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}. Name another.") from None
    return Path(folder)


def save(solution: "Solution", folder: str | Path) -> list[Path]:
    from rdvopt._problems.problem import Problem

    place, texts, drawn = prepared(folder), {"result.json": solution.to_json() + "\n"}, []
    if solution.status.usable:
        texts |= {f"{name}.csv": "".join(map(csv_line, rows)) for name, rows in _tables(solution.plan)}
        for number, track in enumerate(solution.problem.tracks(solution), start=1):
            stem = f"spacecraft-{number}-{re.sub(r'[^A-Za-z0-9]+', '-', track.name).strip('-')[:40]}"
            texts |= {f"{stem}.oem": track.oem(), f"{stem}.opm": track.opm()}
        drawn = ["figure.png"] * (type(solution.problem).draw is not Problem.draw)
    if (place / "result.json").exists():  # what an earlier result left must not pass for part of this one
        for path in place.iterdir():
            if _OURS.fullmatch(path.name) and path.name not in (*texts, *drawn) and path.is_file():
                path.unlink()
    for name, text in texts.items():
        with whole_file(place / name) as draft:
            draft.write_text(text, encoding="utf-8", newline="")
    for name in drawn:
        solution.plot(place / name)
    return [place / name for name in (*texts, *drawn)]


def _tables(plan: Any) -> Iterable[tuple[str, list[Any]]]:
    if plan.burns:
        heading = (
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
    if visits := getattr(plan, "visits", None):
        rows = [(visit.name, visit.time, visit.departure, visit.revolutions, visit.delta_v) for visit in visits]
        yield "visits", [("name", "arrival_s", "departure_s", "revolutions", "delta_v_m_s"), *rows]
    if arcs := getattr(plan, "arcs", None):
        yield "arcs", [("on_s", "off_s"), *arcs]
