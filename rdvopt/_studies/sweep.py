"""One problem over many inputs."""

import contextlib
import hashlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pydantic_core

from rdvopt._arguments import require_flag
from rdvopt._errors import InputError, UnknownFieldError
from rdvopt._framework.problem import Problem
from rdvopt._inputs import stored_fields
from rdvopt._models.provenance import provenance_in, warnings_of
from rdvopt._progress import steps
from rdvopt._solvers import base
from rdvopt._solvers.base import Solver
from rdvopt._solvers.status import USABLE
from rdvopt._studies.cases import RESULTS, Row, Study
from rdvopt._studies.dispatch import rows_from
from rdvopt._studies.journal import Journal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CASES = 5_000_000
_MOST_LINES = 8


def sweep(
    problem: Problem,
    vary: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    executor: Any = None,
    *,
    solver: str | Solver = "ipopt",
    outputs: Iterable[str] = (),
    out: str | Path | None = None,
    warm_start: bool = True,
) -> pd.DataFrame:
    """Solve every combination of some dotted fields' values, or each of a list of cases. A row for each, in order.

    `executor` is a number of local processes, any `concurrent.futures` executor, or a Dask client or address.
    `outputs` add columns: values of the model, or dotted fields of the plan. With `out`, each finished case goes to
    that CSV file at once, and the same call later solves only the rest, and those that ran out of a shorter
    time limit. A case that fails is a row with its reason.

    Args:
        problem: The one that each case changes.
        vary: Lists of values by dotted field, or a list of cases.
        solver: By name, or as an object with its options.
        warm_start: Whether each case also starts from the answer of the one before.
    """
    fields, count, cases = _cases(vary)
    study = Study(
        problem, base.solver(solver), fields, (outputs,) if isinstance(outputs, str) else tuple(outputs), warm_start
    )
    require_flag("warm_start", warm_start)
    base.check_options(study.solver)
    _refuse_unknown_fields(problem, next(cases()))
    for message in warnings_of(provenance_in(problem)):  # a row has no room for them
        warnings.warn(message, stacklevel=2)
    columns = ["case", *fields, *(f"{name}_found" if name in fields else name for name in (*RESULTS, *study.outputs))]
    if len(set(columns)) < len(columns):
        raise InputError("outputs: each must differ from the others and from the columns that every sweep has.")
    with contextlib.ExitStack() as stack:
        journal = (
            None if out is None else stack.enter_context(Journal(Path(out), columns, _fingerprint(study, cases())))
        )
        rows = journal.finished(study, cases()) if journal else {}
        done = {number for number, row in rows.items() if not study.has_more_time_for(row)}
        left = ((number, case) for number, case in enumerate(cases()) if number not in done)
        advance, is_unchecked = stack.enter_context(steps("Solving the cases", count - len(done))), True
        for row in stack.enter_context(contextlib.closing(rows_from(study, left, executor))):
            if journal:
                journal.add(row)
            rows[row[0]] = row
            if is_unchecked and row[1 + len(fields)] in USABLE:
                is_unchecked = False
                _warn_of_missing_outputs(study, row)
            advance()
        ordered = [rows[number] for number in range(count)]
        if journal:
            journal.put_in_order(ordered)
    numeric = {columns[1 + len(fields) + k]: kind for k, kind in enumerate((str, float, float, float, int, float))}
    table = pd.DataFrame(ordered, columns=columns).astype(numeric).set_index("case")
    table.attrs |= {"fields": list(fields), "objective_unit": problem.objective_unit}
    return table


def _cases(vary: Any) -> tuple[tuple[str, ...], int, Callable[[], Iterator[Mapping[str, Any]]]]:
    """The fields, the number of cases, and a way to go through them without holding a grid in memory."""
    if isinstance(vary, Mapping):
        for field, values in vary.items():
            if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
                raise InputError(f"{field}: give a list of values to vary it over, not {values!r}.")
        _refuse_too_many(math.prod(len(values) for values in vary.values() if isinstance(values, Sized)))
        axes = {field: _listed(values) for field, values in vary.items()}
        fields, count = tuple(axes), math.prod(map(len, axes.values()))

        def cases() -> Iterator[Mapping[str, Any]]:
            return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    else:
        listed = vary.to_dict("records") if isinstance(vary, pd.DataFrame) else _listed(vary)
        if not all(isinstance(case, Mapping) for case in listed):
            raise InputError("vary must give values by field, or be a list of cases that each do.")
        fields, count, cases = tuple(dict.fromkeys(itertools.chain(*listed))), len(listed), listed.__iter__
    _refuse_too_many(count)
    if not (fields and count):
        raise InputError(f"A sweep needs a field to vary, and from 1 to {MOST_CASES:,} cases, not {count:,}.")
    return fields, count, cases


def _listed(values: Iterable[Any]) -> list[Any]:
    """An iterator may be endless."""
    _refuse_too_many(len(values) if isinstance(values, Sized) else 0)
    listed = values.tolist() if type(values) is np.ndarray else list(itertools.islice(values, MOST_CASES + 1))
    _refuse_too_many(len(listed), "or more ")
    return listed


def _refuse_too_many(count: int, qualifier: str = "") -> None:
    if count > MOST_CASES:
        raise InputError(f"A sweep takes from 1 to {MOST_CASES:,} cases, and this has {count:,} {qualifier}of them.")


def _refuse_unknown_fields(problem: Problem, case: Mapping[str, Any]) -> None:
    """A bad value is a row, but a misspelt field would be every row."""
    try:
        problem.replace(case)
    except UnknownFieldError:
        raise
    except InputError:
        pass


def _warn_of_missing_outputs(study: Study, row: Row) -> None:
    for name, value in zip(reversed(study.outputs), reversed(row), strict=False):
        if value is None:
            warnings.warn(f"Case {row[0]} has no value or plan field {name!r}: is it misspelt?", stacklevel=3)


def _fingerprint(study: Study, cases: Iterator[Mapping[str, Any]]) -> str:
    """Defaults are left out, so that a later version's new fields do not make it another study."""
    inputs = pydantic_core.to_json(stored_fields(study.problem, exclude_defaults=True), inf_nan_mode="null").decode()
    digest = hashlib.sha256(repr((study.problem._name, inputs, study.solver.name, study.solver.tolerance)).encode())
    for case in cases:
        digest.update(repr(case).encode())
    return f"s{digest.hexdigest()[:16]}"


def pareto(table: pd.DataFrame, *columns: str, maximize: Iterable[str] = ()) -> pd.DataFrame:
    """The rows of a sweep's `table` that no other beats in all `columns`. Less is better, but where you `maximize`."""
    larger = {maximize} if isinstance(maximize, str) else set(maximize)
    if len(columns) < 2 or not {*columns, *larger} <= set(table.columns):
        raise InputError(f"A front needs two or more of the columns {', '.join(table.columns)}.")
    usable = table[table["status"].isin(USABLE)].dropna(subset=list(columns))
    costs = usable[list(columns)].to_numpy(dtype=float) * [-1 if column in larger else 1 for column in columns]
    kept: list[int] = []
    for row in np.lexsort(costs.T[::-1]).tolist():
        if not (costs[kept] <= costs[row] + 1e-9 * np.abs(costs[row])).all(axis=1).any():
            kept.append(row)
    return usable.iloc[kept]


def plot_sweep(table: pd.DataFrame, file: str | Path | None = None, *, y: str = "objective") -> "Figure":
    """A column of a sweep against its first field: a line for each value of the others, or else colours.

    Args:
        table: The sweep's.
        file: Where to save the figure, if anywhere.
        y: The column to draw.
    """
    from rdvopt._plots.figures import GREY, drawing

    first, *others = sorted(table.attrs["fields"], key=lambda field: -table[field].nunique())
    usable, unit = table[table[y].notna()].infer_objects(), table.attrs["objective_unit"] if y == "objective" else ""
    label = f"{y} ({unit})" if unit else y
    with drawing(file) as figure:
        figure.set_size_inches(7, 4.4)
        axes = figure.subplots()
        groups = usable.groupby(others, sort=False) if others else [((), usable)]
        if len(groups) > _MOST_LINES:
            figure.colorbar(axes.scatter(usable[first], usable[others[0]], c=usable[y], marker="s"), label=label)
            axes.set_ylabel(_labelled(usable, others[0]))
        else:
            for values, rows in groups:
                name = ", ".join(f"{field} = {value}" for field, value in zip(others, values, strict=True))
                axes.plot(rows[first], rows[y], marker="." if len(rows) <= 60 else "", label=name)
            axes.set_ylabel(label)
            if others and len(usable):
                axes.legend()
        axes.set_xlabel(_labelled(usable, first))
        if missing := len(table) - len(usable):
            axes.set_title(f"{missing} of {len(table)} cases have no solution", color=GREY)
    return figure


def _labelled(table: pd.DataFrame, field: str) -> str:
    return f"{field} (SI)" if pd.api.types.is_float_dtype(table[field]) else field
