"""What a sweep's table shows: its Pareto front, and its figure."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rdvopt._errors import InputError
from rdvopt._solvers.status import USABLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 8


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
