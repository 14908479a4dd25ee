"""Random low-thrust cases that can be flown, and a check of an answer by SciPy that shares no code with rdvopt."""

import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt.units import au, km


def rates(state, force, problem):
    body, position = problem.body, state[:3]
    radius = math.sqrt(position @ position)
    acceleration = force / state[6] - body.mu * position / radius**3
    if problem.forces:
        oblateness = 1.5 * body.j2 * body.mu * body.radius**2 / radius**5
        acceleration += oblateness * position * (5 * (position[2] / radius) ** 2 - np.array([1, 1, 3]))
    return np.concatenate([state[3:6], acceleration, [-math.sqrt(force @ force) / problem.exhaust_velocity]])


def flown(state, first, last, force_at, problem, tolerance=1e-13):
    def motion(time, state):
        return rates(state, force_at(time, state), problem)

    return solve_ivp(motion, (first, last), state, "DOP853", rtol=tolerance, atol=1e-9, first_step=abs(last - first)).y[
        :, -1
    ]


def where(orbit, usual, time, problem):
    """The state of an orbit that holds at its epoch, or else at the usual time."""
    if orbit.planet:
        return np.r_[*orbit.state(problem.body, problem.window[0] + time), problem.mass]
    state, since = (
        np.r_[*orbit.state(problem.body), problem.mass],
        orbit.epoch - problem.window[0] if orbit.epoch else usual,
    )
    return state if abs(time - since) < 1e-9 else flown(state, since, time, lambda *_: np.zeros(3), problem)


def misses(problem, result):
    """Of a result's JSON: in position, velocity and mass, and the excess of thrust, each as a share."""
    rows = [(row["time"], np.array(row["force"])) for row in result["thrust"]]
    state = where(problem.initial, 0.0, rows[0][0], problem)
    for (first, one), (last, other) in itertools.pairwise(rows):
        if last > first:
            slope = (other - one) / (last - first)
            state = flown(
                state, first, last, lambda time, _, at=(one, slope, first): at[0] + at[1] * (time - at[2]), problem
            )
    wanted = where(problem.target, problem.window[1] - problem.window[0], rows[-1][0], problem)
    shares = [np.linalg.norm((state - wanted)[part]) / np.linalg.norm(wanted[part]) for part in (slice(3), slice(3, 6))]
    most = max(np.linalg.norm(force) for _, force in rows)
    return *shares, abs(state[6] / result["final_mass"] - 1), most / problem.max_thrust - 1


def random_case(seed):
    """Its target is where some thrust leads. Returns the problem, and the mass that this thrust leaves."""
    random = np.random.default_rng(seed)
    is_about_the_earth = seed % 5 >= 3
    body = rdvopt.EARTH if is_about_the_earth else rdvopt.SUN
    eccentricity = random.choice([0, 0.05, 0.3, 0.7 if is_about_the_earth else 0.5]) * random.uniform()
    lowest = (
        body.radius + random.choice([600, 1500, 20_000]) * km if is_about_the_earth else random.uniform(0.7, 2) * au
    )
    tilt = random.uniform(0, math.pi) if is_about_the_earth else random.uniform(0, 0.3)
    orbit = rdvopt.Elements(lowest, eccentricity, tilt, *random.uniform(0, math.tau, 3))
    motion, laps = (
        orbit.mean_motion(body.mu),
        math.exp(random.uniform(*np.log([1, 30] if is_about_the_earth else [0.4, 5]))),
    )
    span, speed = laps * math.tau / motion, orbit.semimajor_axis * motion
    change = math.exp(random.uniform(*np.log([0.001, 0.04] if is_about_the_earth else [0.03, 0.35])))
    problem = rdvopt.LowThrust(
        body=body,
        forces=["j2"] * is_about_the_earth,
        window=[0, span],
        initial=dict(zip(orbit._fields, map(float, orbit), strict=True)),
        target=dict(zip(orbit._fields, map(float, orbit), strict=True)),
        mass=1000,
        max_thrust=1000 * change * speed / span,
        exhaust_velocity=random.uniform(15e3, 40e3),
    )
    steady, by_orbit, by_time = random.normal(size=(3, 3)) * [[1], [0.7], [0.7]]
    steady[1] = abs(steady[1]) + 0.5 if is_about_the_earth else 2 * steady[1]  # upward, so that it stays in orbit
    throttle, phase = random.uniform(0.25, 0.92), random.uniform(0, math.tau)

    def force_at(time, state):
        heading = steady + by_orbit * math.cos(motion * time + phase) + by_time * time / span
        outward, pole = (each / np.linalg.norm(each) for each in (state[:3], np.cross(state[:3], state[3:6])))
        return (
            throttle * problem.max_thrust * heading / np.linalg.norm(heading) @ [outward, np.cross(pole, outward), pole]
        )

    end = flown(np.r_[*orbit.state(body.mu), 1000], 0, span, force_at, problem, 1e-9)
    return problem.replace(target={"position": end[:3], "velocity": end[3:6]}), end[6]
