"""Lambert arcs and linear legs on one core, against lamberthub and pykep-rust."""

import numpy as np
import pykep_rust
from lamberthub import izzo2015

import rdvopt
from benchmarks.measure import EXAMPLES, faster, in_turns, one_core, within
from rdvopt.units import day

COUNT = 100_000
MU = rdvopt.SUN.mu

asteroids = rdvopt.read_orbits(EXAMPLES / "asteroids.csv", epoch="0 d")
origin, target = asteroids[0], asteroids[1]
departure, flight_time = np.random.default_rng(0).uniform([0, 60], [2000, 1200], (COUNT, 2)).T.copy() * day
r1 = rdvopt.kepler(*origin.state(rdvopt.SUN), departure, MU)[0]
r2 = rdvopt.kepler(*target.state(rdvopt.SUN), departure + flight_time, MU)[0]
some = list(zip(r1[:2000], r2, flight_time, strict=False))


def lamberthub_calls():
    return [izzo2015(MU, start, end, time, 0, True, True, 35, 1e-5, 1e-7) for start, end, time in some]


def linear_legs():
    return rdvopt.price_legs(origin, target, departure, flight_time, body="sun", legs="linear")


def ours():
    return rdvopt.lambert(r1, r2, flight_time, MU)


def theirs():
    return pykep_rust.lambert_problem_batch(r1, r2, flight_time, MU, False, 0, 1)


def miss(velocities):
    return np.linalg.norm(rdvopt.kepler(r1[:2000], velocities, flight_time[:2000], MU)[0] - r2[:2000], axis=1).max()


works = *map(one_core(), (lamberthub_calls, linear_legs, ours, theirs)), ours
calls, linear, alone, rust, together = in_turns(*works, rounds=12, repeats=3)
faster("a linear leg with its gradient", linear / COUNT, "a call of lamberthub", calls / len(some), 300)
faster("batched Lambert", alone / COUNT, "pykep-rust's batch", rust / COUNT, 15)
faster("batched Lambert on all cores", together / COUNT, "on one", alone / COUNT, 1.7)
few = r1[:2000], r2[:2000], flight_time[:2000], MU
batches = in_turns(lambda: rdvopt.lambert(*few), lambda: pykep_rust.lambert_problem_batch(*few, False, 0, 1), repeats=9)
faster("2,000 arcs", batches[0], "pykep-rust's batch", batches[1], 8)
velocity = ours()[0][0]
singles = in_turns(
    lambda: [rdvopt.lambert(start, end, time, MU) for start, end, time in some],
    lambda: [rdvopt.kepler(start, velocity, time, MU) for start, _, time in some],
    lamberthub_calls,
    rounds=20,
)
within("one call of lambert", singles[0] / len(some), "lamberthub", singles[2] / len(some), 2)
within("one call of kepler", singles[1] / len(some), "lamberthub", singles[2] / len(some), 2)
peer = np.array([problem.solutions[0].departure_velocity for problem in theirs()[:2000]])
print(f"         the worst arc misses by {miss(ours()[0][:2000]):.1g} m; pykep-rust's by {miss(peer):.1g} m")
