import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from rdvopt import EARTH
from rdvopt.units import day


@pytest.fixture(scope="session")
def state_from_elements():
    def state(a, e, inclination, node, argument, mean_anomaly, mu):
        anomaly = brentq(lambda x: x - e * np.sin(x) - mean_anomaly % (2 * np.pi), -1, 8, xtol=1e-15)
        cosine, sine, minor = np.cos(anomaly), np.sin(anomaly), a * np.sqrt(1 - e**2)
        velocity = np.array([-a * sine, minor * cosine, 0]) * np.sqrt(mu / a**3) / (1 - e * cosine)
        turn = Rotation.from_euler("ZXZ", [node, inclination, argument])
        return turn.apply([[a * (cosine - e), minor * sine, 0], velocity]).ravel()

    return state


@pytest.fixture(scope="session")
def gtoc9_state(data, state_from_elements):
    """Of an object at an MJD2000, by the competition's own formulas."""
    table = pd.read_csv(data / "debris" / "gtoc9_debris.csv", index_col=0)

    def state(name, date):
        epoch, a, e, inclination, node, argument, anomaly = table.loc[int(name)]
        motion, time = np.sqrt(EARTH.mu / a**3), (date - epoch) * day
        turn = EARTH.j2 * motion * (EARTH.radius / (a * (1 - e**2))) ** 2 * time
        angles = node - 1.5 * turn * np.cos(inclination), argument + 0.75 * turn * (5 * np.cos(inclination) ** 2 - 1)
        return state_from_elements(a, e, inclination, *angles, anomaly + motion * time, EARTH.mu)

    return state


@pytest.fixture(scope="session")
def under_j2():
    """By heyoka, from a state through pairs of a time and a burn. Gives the end, and the least periapsis at a burn."""
    heyoka = pytest.importorskip("heyoka")
    x, y, z, *velocity = names = heyoka.make_vars("x", "y", "z", "u", "v", "w")
    square = x**2 + y**2 + z**2
    bulge = 1.5 * EARTH.j2 * EARTH.radius**2 / square
    pulls = [-EARTH.mu * r * square**-1.5 * (1 + bulge * (k - 5 * z**2 / square)) for r, k in ((x, 1), (y, 1), (z, 3))]
    integrator = heyoka.taylor_adaptive(list(zip(names, [*velocity, *pulls], strict=True)), [1.0] * 6)

    def periapsis(state):
        momentum = np.cross(state[:3], state[3:])
        e = np.linalg.norm(np.cross(state[3:], momentum) / EARTH.mu - state[:3] / np.linalg.norm(state[:3]))
        return momentum @ momentum / EARTH.mu / (1 + e)

    def fly(state, burns, duration):
        integrator.time, integrator.state[:], lowest = 0.0, state, periapsis(state)
        for time, burn in burns:
            integrator.propagate_until(float(time))
            lowest = min(lowest, periapsis(integrator.state))
            integrator.state[3:] += burn
            lowest = min(lowest, periapsis(integrator.state))
        integrator.propagate_until(float(duration))
        return integrator.state.copy(), lowest

    return fly


@pytest.fixture(scope="session")
def legs_flown(under_j2):
    """For each leg of a plan or a mission: its two misses, its least periapsis and its number of burns."""

    def legs(plan, state_of):
        found = []
        for origin, target in zip(plan.visits, plan.visits[1:], strict=False):
            leaves = origin.departure
            own = [(b.time - leaves, b.delta_v) for b in plan.burns if leaves - 1e-3 <= b.time <= target.time + 1e-3]
            end, lowest = under_j2(state_of(origin.name, leaves), own, target.time - leaves)
            misses = np.linalg.norm((end - state_of(target.name, target.time)).reshape(2, 3), axis=1)
            found.append((*misses, lowest, len(own)))
        return np.transpose(found)

    return legs
