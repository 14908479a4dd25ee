"""The ways in which a table's columns describe an orbit, and how far a spare column is from agreeing."""

from collections.abc import Collection, Mapping

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements, true_anomaly, true_anomaly_after, wrapped

# Values by field, with NaN for an empty cell. The time of periapsis is here the time since then.
Given = Mapping[str, Array]

STATE = ("x", "y", "z", "vx", "vy", "vz")
_LOW, _HIGH = ("periapsis_radius", "periapsis_altitude"), ("apoapsis_radius", "apoapsis_altitude")
SIZES = ("semimajor_axis", *_LOW, *_HIGH, "altitude")
# Each fixes the size and the shape. Here and below the first is preferred, and a row falls back on the next.
CONICS: tuple[tuple[str, ...], ...] = (
    ("semimajor_axis", "eccentricity"),
    *((low, other) for low in _LOW for other in ("eccentricity", *_HIGH)),
    ("altitude",),
    *((high, "eccentricity") for high in _HIGH),
    *(("semimajor_axis", apsis) for apsis in (*_LOW, *_HIGH)),
)
ANGLES = {
    "inclination": ("inclination",),
    "raan": ("raan",),
    "argument_of_periapsis": ("argument_of_periapsis", "longitude_of_periapsis"),
    "true_anomaly": (
        *("true_anomaly", "mean_anomaly", "time_of_periapsis"),
        *("mean_longitude", "true_longitude", "argument_of_latitude", "eccentric_anomaly"),
    ),
}
ELEMENTS = ("eccentricity", *SIZES, *(field for fields in ANGLES.values() for field in fields))
_NEARLY_PARABOLIC = 0.99  # where a mean anomaly as tables round it is weeks off


def preferred(fields: Collection[str]) -> list[str]:
    """The fields that the orbits are taken from. Empty if none fix an orbit."""
    if all(axis in fields for axis in STATE):
        return list(STATE)
    conic = next((each for each in CONICS if all(field in fields for field in each)), None)
    angles = (next((field for field in ways if field in fields), None) for ways in ANGLES.values())
    return [*conic, *filter(None, angles)] if conic else []


def elements_from(given: Given, body: Body) -> Elements:
    """An angle with no column is zero. What a row leaves open is NaN."""
    if all(axis in given for axis in STATE):
        return _from_states(np.column_stack([given[axis] for axis in STATE]), body)
    periapsis, e = np.full((2, len(next(iter(given.values())))), np.nan)
    for conic in (each for each in CONICS if all(field in given for field in each)):
        if (is_open := np.isnan(periapsis) | ((periapsis == 0) & (e == 1))).any():
            own_periapsis, own_e = _conic({field: given[field] for field in conic}, body)
            is_taken = is_open & ~np.isnan(own_periapsis + own_e)
            periapsis, e = np.where(is_taken, own_periapsis, periapsis), np.where(is_taken, own_e, e)
    orbit = Elements(periapsis, e, *np.zeros((4, len(e))))
    for angle, ways in ANGLES.items():
        if fields := [field for field in ways if field in given]:
            value = _angle(fields[0], given, orbit, body)
            for field in fields[1:]:
                is_better = (e > _NEARLY_PARABOLIC) & (fields[0] == "mean_anomaly" and field == "time_of_periapsis")
                if (is_wanted := (np.isnan(value) | is_better) & ~np.isnan(given[field])).any():
                    value = np.where(is_wanted, _angle(field, given, orbit, body), value)
            orbit = orbit._replace(**{angle: value})
    return orbit


def mismatch(field: str, given: Given, orbit: Elements, body: Body) -> Array:
    """How far a column is from an orbit: in radians, or for a size or a shape as a plain share."""
    periapsis, e = orbit.periapsis_radius, orbit.eccentricity
    if field == "eccentricity":
        return given[field] - e
    if field not in SIZES:
        angle = next(angle for angle, ways in ANGLES.items() if field in ways)
        return wrapped(_angle(field, given, orbit, body) - getattr(orbit, angle))
    share, at_apoapsis = periapsis / _radius(field, given[field], body), np.maximum(1 - e, 0) / (1 + e)
    if field == "altitude":  # beside a shape, it may be that of any point
        return share - np.clip(share, at_apoapsis, 1)
    if field in _HIGH:
        return np.where(e < 1, share - at_apoapsis, 0)
    return share - (1 - e if field == "semimajor_axis" else 1)


def _from_states(states: Array, body: Body) -> Elements:
    has_plane = np.isfinite(states).all(axis=1) & np.cross(states[:, :3], states[:, 3:]).any(axis=1)
    elements = np.full((6, len(states)), np.nan)
    elements[:, has_plane] = Elements.from_state(states[has_plane, :3], states[has_plane, 3:], body.mu)
    return Elements(*elements)


def _radius(field: str, value: Array, body: Body) -> Array:
    return value + body.radius if field.endswith("altitude") else value


def _conic(given: Given, body: Body) -> tuple[Array, Array]:
    """The periapsis radius and the eccentricity, from the fields of one of the conics."""
    low, high = (
        next((_radius(field, given[field], body) for field in (*fields, "altitude") if field in given), None)
        for fields in (_LOW, _HIGH)
    )
    a, e = given.get("semimajor_axis"), given.get("eccentricity")
    if low is not None and high is not None:
        return low, (high - low) / np.where(high + low == 0, 1, high + low)
    if a is not None:
        if e is None:
            e = 1 - low / a if low is not None else high / a - 1  # type: ignore[operator]
        return a * (1 - e), e
    assert e is not None
    return (high * (1 - e) / (1 + e) if low is None else low), e  # type: ignore[operator]


def _angle(field: str, given: Given, orbit: Elements, body: Body) -> Array:
    """The element that a field stands for, given those before it."""
    value, e = given[field], orbit.eccentricity
    match field:
        case "longitude_of_periapsis":
            return value - orbit.raan
        case "mean_anomaly":
            return np.where(e == 1, np.nan, true_anomaly(value, e))
        case "eccentric_anomaly":
            return np.where(e < 1, true_anomaly(value - e * np.sin(value), e), np.nan)
        case "time_of_periapsis":
            return true_anomaly_after(value, orbit.periapsis_radius, e, body.mu)
        case "mean_longitude":
            return np.where(e < 1, true_anomaly(value - orbit.raan - orbit.argument_of_periapsis, e), np.nan)
        case "true_longitude":
            return value - orbit.raan - orbit.argument_of_periapsis
        case "argument_of_latitude":
            return value - orbit.argument_of_periapsis
    return value
