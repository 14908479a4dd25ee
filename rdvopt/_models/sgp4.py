"""One element set as plain numbers, moved by SGP4."""

from typing import Any, NamedTuple, Self

import numpy as np

from rdvopt._arrays import Array
from rdvopt._units import km

_DAY_ZERO = 2433281.5  # the Julian date that SGP4 counts from


class Sgp4(NamedTuple):
    seconds: float
    """Its epoch, as an `Epoch` counts. The rest are the arguments of `sgp4init`."""
    days: float
    bstar: float
    ndot: float
    nddot: float
    ecco: float
    argpo: float
    inclo: float
    mo: float
    no_kozai: float
    nodeo: float

    @classmethod
    def of(cls, satellite: Any, seconds: float) -> Self:
        days = satellite.jdsatepoch - _DAY_ZERO + satellite.jdsatepochF
        return cls(seconds, days, *(getattr(satellite, field) for field in cls._fields[2:]))

    def in_teme(self, seconds: Array) -> Array:
        """A state for each time; NaN where it has come down."""
        from sgp4.api import WGS72, Satrec

        satellite = Satrec()
        satellite.sgp4init(WGS72, "i", 0, *self[1:])
        found = map(satellite.sgp4_tsince, ((seconds - self.seconds) / 60).tolist())
        errors, positions, velocities = map(np.array, zip(*found, strict=True))
        return np.where(errors[:, np.newaxis] == 0, np.hstack([positions, velocities]) * km, np.nan)

    def stored(self) -> dict[str, Any]:
        return {"element_set": self._asdict()}
