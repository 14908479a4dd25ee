"""One problem over many inputs."""

import contextlib
import hashlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from pathlib import Path
from typing import Any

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

MOST_CASES = 5_000_000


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
        axes = dict(zip(vary, _listed(*vary.values()), strict=True))
        fields, count = tuple(axes), math.prod(map(len, axes.values()))

        def cases() -> Iterator[Mapping[str, Any]]:
            return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    else:
        [listed] = _listed(vary.to_dict("records") if isinstance(vary, pd.DataFrame) else vary)
        if not all(isinstance(case, Mapping) for case in listed):
            raise InputError("vary must give values by field, or be a list of cases that each do.")
        fields, count, cases = tuple(dict.fromkeys(itertools.chain(*listed))), len(listed), listed.__iter__
    if not (fields and count):
        raise InputError(f"A sweep needs a field to vary, and from 1 to {MOST_CASES:,} cases, not {count:,}.")
    return fields, count, cases


def _listed(*axes: Iterable[Any]) -> list[list[Any]]:
    """Unless they make too many cases, which is known before a long range is listed. An iterator may be endless."""
    sized: list[Any] = [
        each if isinstance(each, Sized) else list(itertools.islice(each, MOST_CASES + 1)) for each in axes
    ]
    if (count := math.prod(map(len, sized))) > MOST_CASES:
        more = "" if all(isinstance(each, Sized) for each in axes) else "or more "
        raise InputError(f"A sweep takes from 1 to {MOST_CASES:,} cases, and this has {count:,} {more}of them.")
    return [each.tolist() if type(each) is np.ndarray else list(each) for each in sized]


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
