"""A solution for people: in a terminal, and in a notebook."""

import dataclasses
import html
import re
import textwrap
from typing import Any

import numpy as np

from rdvopt._framework.plan import Table, members_in
from rdvopt._framework.result import Result

_WIDTH = 110
_NARROW_GAP = 1e-3  # within it, the bound says more than the search
_SCROLLING = "max-height: 40em; overflow: auto"


def headline(solution: Result) -> str:
    if solution.objective is None:
        return str(solution.status)
    unit = solution._source.objective_unit
    return f"{solution.status}, objective {solution.objective:.7g} {unit}".rstrip()


def as_text(solution: Result) -> str:
    return "\n".join([f"{solution._source._name}: {headline(solution)}", *body_lines(solution)])


def body_lines(solution: Result) -> list[str]:
    lines = []
    for label, text in _facts(solution):
        lines += textwrap.wrap(printable(text), _WIDTH, initial_indent=f"  {label:<12}", subsequent_indent=" " * 14)
    for table in _tables(solution):
        lines += ["", table.title, *table_lines(table)]
    return lines


def as_html(solution: Result) -> str:
    def row(cells: Any, tag: str = "td", style: str = "") -> str:
        return "<tr>" + "".join(f"<{tag}{style}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    facts = "".join(row(fact, style=' style="text-align: left"') for fact in _facts(solution))
    parts = [f"<p><b>{html.escape(f'{solution._source._name}: {headline(solution)}')}</b></p><table>{facts}</table>"]
    for table in _tables(solution):
        body = row(table.columns, "th") + "".join(map(row, _cells(table)))
        parts.append(f'<p><b>{html.escape(table.title)}</b></p><div style="{_SCROLLING}"><table>{body}</table></div>')
    return "".join(parts)


def table_lines(table: Table) -> list[str]:
    """Aligned text: the first column to the left, and the others to the right."""
    rows = [row for row in (list(table.columns), *_cells(table)) if row]
    if not rows:
        return []
    widths, lines = [max(map(_width, column)) for column in zip(*rows, strict=True)], []
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return lines


def _width(text: str) -> int:
    """In a terminal, where a Chinese character takes two columns."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _cells(table: Table) -> list[list[str]]:
    return [[printable(str(cell)) for cell in row] for row in table.rows]


def printable(text: str) -> str:
    """Names come from users' files, and must not steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)


def _facts(solution: Result) -> list[tuple[str, str]]:
    facts = [] if solution.status == "optimal" else [("why", solution.message)]
    if solution.delta_v is not None:
        facts.append(("delta-v", f"{solution.delta_v:.7g} m/s in total"))
    if solution.lower_bound is not None:
        facts.append(("lower bound", f"{solution.lower_bound:.7g}{_about_the_gap(solution)}"))
    if solution.searched and not solution.proved and not (solution.gap is not None and solution.gap < _NARROW_GAP):
        local = ", so a local optimum" if solution.status == "optimal" else ""
        facts.append(("searched", f"{solution.searched}; no proof{local}"))
    if check := solution.check:
        misses = [(check.position_miss, "m"), (check.velocity_miss, "m/s")]
        miss = " and ".join(f"{size:.3g} {unit}" for size, unit in misses if size is not None)
        facts.append(
            ("check", f"{'passed' if check.passed else 'FAILED'}: {check.method}{miss and f'; misses by {miss}'}")
        )
    assisted = f" (with {', '.join(solution.assisted_by)})" if solution.assisted_by else ""
    facts.append(
        ("solver", f"{solution.solver}{assisted}, {solution.evaluations} evaluations, {solution.solve_time:.3g} s")
    )
    return facts + [("warning", warning) for warning in solution.warnings]


def _about_the_gap(solution: Result) -> str:
    if solution.proved:
        return ", which is met: proved to be the best"
    return "" if solution.gap is None else f", a gap of {100 * solution.gap:.3g} %"


def _tables(solution: Result) -> list[Table]:
    parts = [(name, table) for name, plan in solution.parts.items() for table in plan.tables()]
    of_parts = [dataclasses.replace(table, title=f"{name}: {table.title}") for name, table in parts]
    return [*(solution.plan.tables() or _table_of_values(solution)), *of_parts]


def _table_of_values(solution: Result) -> list[Table]:
    shown_otherwise = tuple(f"{name}." for name in members_in(solution.parts))
    values = {name: value for name, value in solution.values.items() if not name.startswith(shown_otherwise)}
    if not (values and solution.status.usable):
        return []
    with np.printoptions(precision=7, threshold=6, edgeitems=2, linewidth=_WIDTH):
        rows = [
            (name, f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split()))
            for name, value in values.items()
        ]
    is_cut = any("..." in text for _, text in rows)
    return [
        Table(
            'Values (whole in the JSON, or as solution["name"])' if is_cut else "Values", ("name", "value (SI)"), rows
        )
    ]
