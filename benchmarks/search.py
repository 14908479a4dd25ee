"""The search loop: how far a time limit is overrun on large inputs, and what a warm start saves."""

import math
import time

import numpy as np

import rdvopt
from benchmarks.measure import EXAMPLES, faster, in_turns, late

LIMITS = (0.01, 0.3, 1.5, 6.0)


def example(name):
    return rdvopt.load(EXAMPLES / f"{name}.toml")


def copies(orbits, count, name):
    """Of some orbits, each a little apart from the last."""
    return [
        orbit.replace(name=f"{name}{row}", inclination=orbit.inclination + 1e-5 * row)
        for row, orbit in zip(range(count), list(orbits) * count, strict=False)
    ]


def ten_times_the_size():
    fleet, fuel, quickest = example("rendezvous-orbit"), example("relative-fuel"), example("relative-time")
    formation, approach = example("formation-heo"), example("safe-approach")
    sequence, tour = example("sequence"), example("tour")
    day, random = 86400, np.random.default_rng(0)
    belt = tour.catalog.elements
    shuffled = rdvopt.Elements(*(random.choice(column, 10 * len(column)) for column in belt))
    catalog = rdvopt.Catalog(
        [f"M{row}" for row in range(len(shuffled[0]))], shuffled, np.tile(tour.catalog.epochs, 10), True
    )
    targets = copies([each.target for each in formation.spacecraft], 40, "s")
    return {
        "a fleet of 40": fleet.replace(fleet=copies(fleet.fleet, 40, "s")),
        "a transfer of ten orbits": fuel.replace(
            duration=10 * fuel.duration, max_acceleration=fuel.max_acceleration / 10
        ),
        "the same on 600 segments": fuel.replace(
            duration=10 * fuel.duration, max_acceleration=fuel.max_acceleration / 10, method="direct", segments=600
        ),
        "the least time at a tenth of the thrust": quickest.replace(max_acceleration=quickest.max_acceleration / 10),
        "a formation of 40": formation.replace(spacecraft=[{"target": each} for each in targets]),
        "an approach over 30 orbits": approach.replace(
            {"start.along_track": -20000}, strategy="optimal", drift_orbits=None, window=[600, 440000]
        ),
        "a sequence of 90": sequence.replace(
            targets=sequence.targets[list(sequence.targets.names) * 10], window=[546 * day, 24000 * day]
        ),
        "60 visits among 4000": tour.replace(
            catalog=catalog, visits=60, window=[tour.window[0], tour.window[0] + 18000 * day]
        ),
    }


def overrun(problem, limit):
    began = time.perf_counter()
    solution = problem.solve(rdvopt.Ipopt(time_limit=limit))
    return time.perf_counter() - began - limit, solution.status


for what, problem in ten_times_the_size().items():
    problem.solve(rdvopt.Ipopt(time_limit=2))  # which loads the kernels
    overruns, statuses = zip(*(overrun(problem, limit) for limit in LIMITS), strict=True)
    first = next((limit for limit, status in zip(LIMITS, statuses, strict=True) if status.usable), math.inf)
    late(f"{what}, with a plan from a limit of {first:g} s", max(*overruns, 0), 0.5)

ENDS = {"start": {"position": [0, -1000, 0]}, "end": {"position": [0, 1000, 0]}}
PAST_THE_TARGET = example("relative-fuel").replace(ENDS, duration=1500, keep_out=700)
GRAZING = example("safe-approach").replace(strategy="optimal", keep_out=55)
NEARBY = {
    "the four-arc transfer": (example("relative-fuel"), {"duration": 5620}),
    "the impulsive transfer": (example("relative-fuel").replace(max_acceleration=None), {"duration": 5620}),
    "the least time": (
        example("relative-time"),
        {"max_acceleration": 1.01 * example("relative-time").max_acceleration},
    ),
    "a transfer round a sphere": (PAST_THE_TARGET, {"duration": 1510}),
    "the formation": (example("formation-heo"), {"injection.inclination": "17.993 deg"}),
    "the approach": (example("safe-approach").replace(strategy="optimal"), {"start.height": -101}),
    "an approach that grazes its sphere": (GRAZING, {"start.height": -101}),
}
for what, (problem, changes) in NEARBY.items():
    earlier, nearby = problem.solve(), problem.replace(changes)
    assert nearby.solve(start=earlier).objective <= nearby.solve().objective * (1 + 1e-3)
    warm, cold = in_turns(lambda: nearby.solve(start=earlier), nearby.solve, rounds=5)  # noqa: B023
    faster(f"a warm start of {what}", warm, "a cold one", cold, 2)
