"""GTOC9, the Kessler run (ESA, 2017): remove 123 objects from low orbit, with missions that follow one another.

A scenario gives the catalogue and the window, and has `problem = "kessler-run"`. Solve it with `--load kessler.py`.
"""

from typing import Literal

import rdvopt
from rdvopt.units import day, km

LAUNCH, DRY_MASS = 55.0, 2000.0  # MEUR, and kg


class KesslerRun(rdvopt.Campaign):
    body: rdvopt.Body = rdvopt.EARTH
    legs: type[rdvopt.LegModel] = rdvopt.J2Legs
    target_motion: Literal["natural", "secular"] = "secular"
    initial_wait: bool = True

    # Arrivals are at most 30 days apart. An hour of that is left to the stay, so that each end of a leg can pick
    # its own place on the orbit.
    stay: rdvopt.Range[rdvopt.Duration] = (5 * day, 5.04 * day)
    flight_time: rdvopt.Range[rdvopt.Duration] = (0.1 * day, 24.959 * day)
    gap: rdvopt.Duration = 30 * day

    burns: int = 5
    min_periapsis_radius: rdvopt.Length = 6600 * km

    dry_mass: rdvopt.Mass = DRY_MASS
    max_propellant: rdvopt.Mass = 5000.0
    specific_impulse: rdvopt.Duration = 340.0
    mass_per_visit: rdvopt.Mass = 30.0

    @property
    def objective_unit(self) -> str:
        return "MEUR"

    def cost_of_mission(self, mission: rdvopt.Mission) -> float:
        return LAUNCH + 2e-6 * (mission.launch_mass - DRY_MASS) ** 2
