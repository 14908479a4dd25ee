"""The building blocks give with symbols what they give with numbers, and the right derivatives."""

import casadi
import numpy as np
import pytest

import rdvopt
from rdvopt import EARTH, SUN, Epoch, Orbit
from rdvopt.units import day

ZERO = Epoch("2027-01-01")
ORBIT = Orbit(semimajor_axis=2e7, eccentricity=0.4, inclination=1.0, raan=2.0, argument_of_periapsis=0.5, epoch=ZERO)
FORCES = rdvopt.Dynamics(forces=["j2", "sun", "moon"], epoch=ZERO)


def at(time):
    return ORBIT.state(EARTH, ZERO + time)


BLOCKS = {
    "orbit": at,
    "planet": lambda time: Orbit(planet="mercury").state(SUN, ZERO + 1000 * time, within=(ZERO, ZERO + 200 * day)),
    "elements": lambda time: rdvopt.Elements.from_state(*at(time), EARTH.mu),
    "apoapsis": lambda time: [rdvopt.Elements(7e6, time / 1e4).apoapsis_radius],
    "acceleration": lambda time: [FORCES.acceleration(*at(time), 100 * time, within=(0, 1e6))],
    "transition": lambda time: [rdvopt.RelativeMotion.about(ORBIT).transition(10 * time, time)],
    "adjoint": lambda time: [rdvopt.RelativeMotion(1e-3).adjoint(time)],
    **{
        frame: lambda time, frame=frame: [rdvopt.local_axes(frame, *at(time))]
        for frame in ("rtn", "lvlh", "tangential")
    },
}


@pytest.mark.parametrize("name", BLOCKS)
def test_values_and_derivatives(name):
    time, block = casadi.SX.sym("time"), BLOCKS[name]
    for index, expression in enumerate(block(time)):
        both = casadi.Function("both", [time], [expression, casadi.jacobian(casadi.vec(expression.T), time)])
        value, slope = (each.full().ravel() for each in both(4321.0))
        here, later, sooner = (np.ravel(block(4321.0 + step)[index]) for step in (0, 0.1, -0.1))
        size = np.abs(here).max()
        assert value == pytest.approx(here, abs=1e-9 * size)
        assert slope == pytest.approx((later - sooner) / 0.2, abs=1e-9 * size)


def test_a_free_epoch():
    time = casadi.SX.sym("time")
    free = ZERO + time + "1 h"
    found = casadi.Function(
        "found", [time], [casadi.vertcat(free - ZERO, ZERO - free, free <= "2027-01-02", free >= ZERO)]
    )
    assert found(100).full().ravel().tolist() == [3700, -3700, 1, 1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: FORCES.propagate(*at(0.0), x), "coast with a Flight"),
        (lambda x: FORCES.acceleration(*at(0.0), x), "give within"),
        (lambda x: Orbit(planet="mars").state(SUN, ZERO + x), "give within"),
        (lambda x: rdvopt.RelativeElements(ORBIT).true_anomaly(x), "no symbols"),
        (lambda x: rdvopt.most_revolutions([x, 0, 0], [0, 1, 0], 1, 1), "no symbols"),
        (lambda x: Orbit(altitude=x), "symbol"),
        (lambda x: Orbit(altitude=5e5, epoch=ZERO + x), "symbol"),
    ],
)
def test_where_a_symbol_means_nothing(call, words):
    with pytest.raises(rdvopt.InputError, match=words):
        call(casadi.SX.sym("x"))
