"""The planets' states about the Sun, from ERFA's series. Each stands for its barycentre with its moons."""

import functools
from pathlib import Path
from typing import Any

import erfa.ufunc as erfa
import numpy as np

from rdvopt._arrays import Array
from rdvopt._epochs import J2000, Epoch, epoch_at
from rdvopt._errors import InputError
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements
from rdvopt._models.frames import in_axes, rotation
from rdvopt._models.series import Series
from rdvopt._models.spice import kernel_states
from rdvopt._units import au, day, year

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
_STEP = 0.25  # days


def planet_named(given: Any) -> str | None:
    name = given.strip().lower() if isinstance(given, str) else None
    return name if name in PLANETS else None


def require_the_sun(planet: str, body: Body) -> None:
    if body.name != "sun":
        raise InputError(f'the planet {planet} moves about the Sun, and not about {body.name}: set body = "sun".')


def require_a_date(planet: str, epoch: Epoch) -> None:
    if not epoch.dated:
        raise InputError(f"the planet {planet} needs epochs that are dates, not durations such as {epoch}.")


def planet_states(planet: str, seconds: Any, kernel: Path | None = None) -> Array:
    """Rows of position and velocity in the J2000 ecliptic, at seconds of TT since J2000."""
    seconds = np.asarray(seconds, dtype=float)
    if kernel:
        states = kernel_states(kernel, "earth-moon" if planet == "earth" else planet, "sun", seconds)
        return in_axes(states, rotation("EME2000", "sun"))
    if np.abs(seconds).max(initial=0) > 1000 * year:
        far = epoch_at(seconds.flat[np.abs(seconds).argmax()])
        raise InputError(f"{far} is outside the range of the planets' ephemeris, which is the years 1000 to 3000.")
    # The series' own velocities leave out the rates of its perturbations, which come to tens of m/s.
    days = seconds / day + _STEP * np.arange(-2, 3).reshape(-1, *[1] * seconds.ndim)
    places = erfa.plan94(J2000, days, PLANETS.index(planet) + 1)[0]["p"] @ rotation("EME2000", "sun").T * au
    velocity = (8 * (places[3] - places[1]) - (places[4] - places[0])) / (12 * _STEP * day)
    return np.concatenate([places[2], velocity], axis=-1)


def osculating(planet: str, seconds: Any, mu: float) -> Elements:
    states = planet_states(planet, seconds)
    return Elements.from_state(states[..., :3], states[..., 3:], mu)


@functools.lru_cache(maxsize=32)
def planet_series(planet: str, zero: Epoch, first: float, last: float, kernel: Path | None = None) -> Series:
    """For its state at a symbol's seconds after `zero`, which stay from `first` to `last`."""

    def states(times: Array) -> Array:
        return planet_states(planet, zero.seconds + times, kernel)

    return Series.of(states, first, last, f"The planet {planet}")
