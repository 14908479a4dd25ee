"""The error of the estimate of legs under J2, against the same legs flown. The orbits are made up, and seeded."""

import numpy as np

import rdvopt
from rdvopt._workers.forked import on_all_cores
from rdvopt.units import day, deg, km

COUNT = 16
# The inclination, the range of flight times in days, and how far apart the nodes may be in degrees.
KINDS = {
    "sun-synchronous, 5 to 25 d": (98, (5, 25), 5),
    "the same, 0.2 to 2 d": (98, (0.2, 2), 1.5),
    "the same, dear": (98, (15, 25), 16),
    "near the pole, 5 to 25 d": (86, (5, 25), 2),
    "at 52 degrees, 2 to 15 d": (52, (2, 15), 8),
    "at 7 degrees, 2 to 15 d": (7, (2, 15), 20),
}


def flown(case):
    seed, (inclination, flight_times, nodes) = case
    random = np.random.default_rng(seed)
    ends = [
        rdvopt.Orbit(
            semimajor_axis=random.uniform(7050, 7250) * km,
            eccentricity=random.uniform(0, 0.012),
            inclination=(inclination + random.uniform(-0.7, 0.7)) * deg,
            raan=random.uniform(0, nodes) * end * random.choice([-1, 1]) * deg,
            argument_of_periapsis=random.uniform(0, 360) * deg,
            true_anomaly=random.uniform(0, 360) * deg,
            epoch=0.0,
        )
        for end in (0, 1)
    ]
    time = random.uniform(*flight_times) * day
    fields = {"body": "earth", "legs": "j2", "window": (0, time), "flight_time": time, "min_altitude": 250 * km}
    solution = rdvopt.Sequence(targets=ends, **fields).solve()
    plan = solution.plan
    return (plan.delta_v, plan.estimated_delta_v / plan.delta_v - 1) if solution.status.usable else (np.nan, np.nan)


for index, (name, kind) in enumerate(KINDS.items()):
    costs, errors = np.transpose(list(on_all_cores(flown, [((index, each), kind) for each in range(COUNT)])))
    print(
        f"  {name}: median {np.nanmedian(costs):.0f} m/s; error {np.nanmean(errors):+.1%} on average, "
        f"{np.nanmean(np.abs(errors)):.1%} in size, {np.nanmax(np.abs(errors)):.1%} at worst; "
        f"{np.isnan(costs).sum()} not flown",
        flush=True,
    )
