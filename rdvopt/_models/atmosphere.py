"""The density of the Earth's upper atmosphere, as a smooth formula in the altitude."""

import functools

import casadi
import numpy as np
from numpy.polynomial import Polynomial

from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError
from rdvopt._native.elementary import polynomial
from rdvopt._units import km

ROTATION = 7.292115e-5  # rad/s
_FLATTENING = 1 / 298.257223563
_DEGREE = 10
# The U.S. Standard Atmosphere of 1976, in kg/m^3 by km.
_STANDARD = {
    100: 5.604e-7, 110: 9.708e-8, 120: 2.222e-8, 130: 8.152e-9, 140: 3.831e-9, 150: 2.076e-9, 160: 1.233e-9,
    180: 5.194e-10, 200: 2.541e-10, 250: 6.073e-11, 300: 1.916e-11, 350: 7.014e-12, 400: 2.803e-12, 450: 1.184e-12,
    500: 5.215e-13, 600: 1.137e-13, 700: 3.070e-14, 800: 1.136e-14, 900: 5.759e-15, 1000: 3.561e-15,
}  # fmt: skip
_BOTTOM, _TOP = min(_STANDARD) * km, max(_STANDARD) * km


def density(position: Expression, radius: float, solar_flux: float | None, geomagnetic_index: float) -> Expression:
    """In kg/m^3. Above 1000 km it falls with the scale height there, and below 100 km it rises no more."""
    distance = casadi.norm_2(position)
    height = distance - radius * (1 - _FLATTENING * (position[2] / distance) ** 2)
    altitude = casadi.fmax(height, _BOTTOM)
    fit = _fitted(solar_flux, geomagnetic_index)
    offset, scale = fit.mapparms()
    within = polynomial(offset + scale * casadi.log(casadi.fmin(altitude, _TOP)), fit.coef.astype(float).tolist())
    beyond = fit.deriv()(np.log(_TOP)) * casadi.fmax(altitude / _TOP - 1, 0)
    underground = 1e-30 * casadi.sqrt(height)  # NaN there, which ends a flight that would sink for ever
    return casadi.exp(casadi.fmax(within + beyond, -200) + underground)


@functools.lru_cache(maxsize=16)
def _fitted(solar_flux: float | None, geomagnetic_index: float) -> Polynomial:
    """The logarithm of the density in that of the altitude, to about 1 %."""
    altitudes, densities = np.array(list(_STANDARD.items())).T
    if solar_flux is not None:
        altitudes = np.geomspace(altitudes[0], altitudes[-1], 40)
        densities = _msis(altitudes, solar_flux, geomagnetic_index)
    return Polynomial.fit(np.log(altitudes * km), np.log(densities), _DEGREE)


def _msis(altitudes: Array, solar_flux: float, geomagnetic_index: float) -> Array:
    """Averaged over the globe and the seasons. With the indices given, pymsis downloads nothing."""
    try:
        import pymsis
    except ImportError:
        raise InputError('solar_flux needs the extra: pip install "rdvopt[atmosphere]".') from None
    dates = np.datetime64("2000-01-15") + np.arange(0, 360, 45).astype("m8[D]")
    latitudes, flux = np.degrees(np.arcsin(np.linspace(-0.875, 0.875, 8))), np.full(len(dates), solar_flux)
    indices = np.full((len(dates), 7), geomagnetic_index)
    found = pymsis.calculate(dates, np.arange(0, 360, 60), latitudes, altitudes, flux, flux, indices)
    return found[..., 0].astype(float).mean(axis=(0, 1, 2))
