"""Earth to Mars from nothing, against peers that are given scaled equations and a guess."""

import contextlib
import io

import asset_asrl
import casadi
import numpy as np
import rockit

import rdvopt
from benchmarks.measure import EXAMPLES, faster, in_turns, one_core
from rdvopt.units import au

SCENARIO = EXAMPLES.parent / "tests" / "cases" / "low-thrust" / "mars.toml"
MARS = rdvopt.load(SCENARIO)
SPEED = (MARS.body.mu / au) ** 0.5
DURATION = (MARS.window[1] - MARS.window[0]) * SPEED / au
PUSH, EXHAUST = MARS.max_thrust / MARS.mass * au / SPEED**2, MARS.exhaust_velocity / SPEED
FIRST, LAST = (
    np.r_[orbit.position, orbit.velocity] / np.repeat([au, SPEED], 3) for orbit in (MARS.initial, MARS.target)
)
masses = {}


def guess(count):
    """A spiral between the two radii, with half the thrust along it: rows of the state, the time and the control."""
    shares = np.linspace(0, 1, count)
    start, end = (np.arctan2(each[1], each[0]) for each in (FIRST, LAST))
    angles = start + shares * ((end - start) % (2 * np.pi))
    radii = np.interp(shares, [0, 1], [np.linalg.norm(each[:3]) for each in (FIRST, LAST)])
    outward, along = (
        np.c_[np.cos(angles), np.sin(angles), 0 * angles],
        np.c_[-np.sin(angles), np.cos(angles), 0 * angles],
    )
    return np.c_[
        radii[:, None] * outward, along / radii[:, None] ** 0.5, 1 - 0.4 * shares, DURATION * shares, along / 2
    ]


def ours():
    masses["rdvopt"] = rdvopt.load(SCENARIO).solve().objective


def with_asset():
    functions, control = asset_asrl.VectorFunctions, asset_asrl.OptimalControl

    class Motion(control.ODEBase):
        def __init__(self):
            given = control.ODEArguments(7, 3)
            position, velocity, mass, push = given.head3(), given.segment3(3), given[6], given.tail3()
            acceleration = PUSH * push / mass - position.normalized_power3()
            super().__init__(functions.stack([velocity, acceleration, -PUSH / EXHAUST * push.norm()]), 7, 3)

    phase = Motion().phase("LGL3", list(guess(200)), 200)
    phase.setControlMode("BlockConstant")
    phase.addBoundaryValue("Front", range(8), np.r_[FIRST, 1, 0])
    phase.addBoundaryValue("Back", [0, 1, 2, 3, 4, 5, 7], np.r_[LAST, DURATION])
    phase.addLUNormBound("Path", [8, 9, 10], 1e-5, 1.0, 1.0)
    phase.addValueObjective("Back", 6, -1.0)
    phase.setThreads(1, 1)
    phase.optimizer.PrintLevel = 3
    phase.optimize()
    masses["asset_asrl"] = MARS.mass * phase.returnTraj()[-1][6]


def with_rockit(steps=50):
    ocp = rockit.Ocp(T=DURATION)
    state, heading, throttle = ocp.state(7), ocp.control(3), ocp.control()
    position, push = state[:3], PUSH * throttle
    acceleration = push * heading / state[6] - position / casadi.norm_2(position) ** 3
    ocp.set_der(state, casadi.vertcat(state[3:6], acceleration, -push / EXHAUST))
    ocp.subject_to(ocp.at_t0(state) == np.r_[FIRST, 1])
    ocp.subject_to(ocp.at_tf(state[:6]) == LAST)
    ocp.subject_to(casadi.sumsqr(heading) <= 1)
    ocp.subject_to(casadi.vertcat(-throttle, throttle - 1) <= 0)
    ocp.add_objective(-ocp.at_tf(state[6]))
    rows = guess(steps + 1)
    ocp.set_initial(state, rows[:, :7].T)
    ocp.set_initial(heading, 1.8 * rows[:-1, 8:].T)
    ocp.set_initial(throttle, 0.5)
    ocp.method(rockit.MultipleShooting(N=steps, intg="rk"))
    ocp.solver("ipopt", {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    with contextlib.redirect_stdout(io.StringIO()):
        masses["rockit"] = MARS.mass * ocp.solve().sample(state[6], grid="control")[1][-1]


with one_core():
    ours()
    own, asset, kit = in_turns(ours, with_asset, with_rockit, rounds=5)
faster("Earth to Mars", own, "asset_asrl", asset, 1)
faster("Earth to Mars", own, "rockit", kit, 5)
print("         final masses:", ", ".join(f"{name} {mass:.3f} kg" for name, mass in masses.items()), flush=True)
