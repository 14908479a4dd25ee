"""Whether the columns that say a thing twice say the same, as far as their digits go."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices, Mask
from rdvopt._files.cells import Column
from rdvopt._files.descriptions import ANGLES, ELEMENTS, SIZES, STATE, elements_from, mismatch
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements

_SLACK = 1e-4  # radians, or a share of a size: tables are made with slightly different constants
_ANOMALY_SLACK = 2e-3  # radians
_RADIUS_SLACK = 0.0035  # of a body's radius: an altitude may be above its equator, its pole or its mean sphere
_MEAN_SLACK = 5e-3  # beside a state, elements are often mean ones
_COARSEST = {"": 0.005, "rad": 0.01}  # a 0 or a 0.1 is exact, not rounded


class Disagreement(NamedTuple):
    rows: Mask
    column: Column
    others: Sequence[Column]


def disagreements(
    columns: Mapping[str, Sequence[Column]], needed: Sequence[str], orbit: Elements, body: Body
) -> Iterator[Disagreement]:
    """Of a second column for a field with the first, and of each spare field with those that are `needed`."""
    for first, *others in columns.values():
        for other in others:
            yield between(first, other, _SLACK * np.abs(first.values))
    firsts = {field: own[0] for field, own in columns.items() if field in (*STATE, *ELEMENTS)}
    given = {field: column.values for field, column in firsts.items()}
    for field in firsts.keys() - set(needed):
        excess = np.abs(mismatch(field, given, orbit, body)) - _slack(field, needed, orbit, body)
        if (rows := np.flatnonzero(excess > 0)).size:
            excess[rows] -= _by_rounding(field, firsts, rows, body)
        yield Disagreement(excess > 0, firsts[field], [firsts[each] for each in _rivals(field, needed)])


def between(first: Column, other: Column, slack: Array | float) -> Disagreement:
    excess = np.abs(first.values - other.values) - slack
    rows = np.flatnonzero(excess > 0)
    excess[rows] -= _rounding(first, rows) + _rounding(other, rows)
    return Disagreement(excess > 0, other, [first])


def _rivals(field: str, needed: Sequence[str]) -> list[str]:
    kin = next((ways for ways in ANGLES.values() if field in ways), (*SIZES, "eccentricity"))
    return [each for each in needed if each in (*kin, *STATE)]


def _slack(field: str, needed: Sequence[str], orbit: Elements, body: Body) -> Array | float:
    slack = _ANOMALY_SLACK if field in ANGLES["true_anomaly"] else _SLACK
    if needed[0] in STATE:
        slack = _MEAN_SLACK
        if field not in (*SIZES, "eccentricity"):
            return slack * _looseness(field, orbit)
    sizes = [each for each in (field, *needed) if each in (*SIZES, *STATE)]
    if field in SIZES and len({each.endswith("altitude") for each in sizes}) > 1:
        return slack + _RADIUS_SLACK * body.radius / orbit.periapsis_radius
    return slack


def _looseness(field: str, orbit: Elements) -> Array | float:
    """How poorly a state fixes an angle: a flat orbit has no node, and a round one no periapsis."""
    node, periapsis = 1 / np.abs(np.sin(orbit.inclination)), 1 / np.minimum(orbit.eccentricity, 1)
    longitude = 1 / np.abs(np.cos(orbit.inclination / 2))
    return {
        "inclination": 1.0,
        "raan": node,
        "argument_of_latitude": node,
        "argument_of_periapsis": node + periapsis,
        "longitude_of_periapsis": longitude + periapsis,
        "mean_longitude": longitude,
        "true_longitude": longitude,
    }.get(field, periapsis)


def _by_rounding(field: str, columns: Mapping[str, Column], rows: Indices, body: Body) -> Array:
    """How much of a mismatch the last digits of the cells can explain."""
    given = {name: column.values[rows] for name, column in columns.items()}

    def found(values: Mapping[str, Array]) -> Array:
        return mismatch(field, values, elements_from(values, body), body)

    as_written, total = found(given), np.zeros(len(rows))
    for name, column in columns.items():
        step = _rounding(column, rows)
        total += np.nan_to_num(
            np.fmax(*(np.abs(found(given | {name: given[name] + sign * step}) - as_written) for sign in (1, -1)))
        )
    return total


def _rounding(column: Column, rows: Indices) -> Array:
    kind = column.heading.kind
    if kind is None:
        return column.rounding(rows)
    return np.fmin(column.rounding(rows), _COARSEST.get(kind, 0.05 * np.abs(column.values[rows])))
