"""What is not a plain number or flag is converted rightly or refused, and never read as one."""

import datetime

import numpy as np
import pandas as pd
import pint
import pytest
from astropy import units as astropy

import rdvopt

MU, R1, R2 = rdvopt.EARTH.mu, [7e6, 0, 0], [0, 8e6, 0]
ORBIT = rdvopt.Orbit(altitude=500e3, epoch=0.0)
ABOUT = rdvopt.RelativeElements(ORBIT)
TAKE_A_TIME = {
    "lambert": lambda time: rdvopt.lambert(R1, R2, time, MU),
    "kepler": lambda time: rdvopt.kepler(R1, R2, time, MU),
    "kernel": lambda time: rdvopt.kernel(lambda x: 2 * x)(time),
    "propagate": lambda time: rdvopt.Dynamics().propagate(R1, [0, 7500, 0], 0.0, start=time),
    "transition": lambda time: ABOUT.motion.transition(time),
    "price_legs": lambda time: rdvopt.price_legs(ORBIT, ORBIT, 0, time, body="earth"),
    "closest_approach": lambda time: rdvopt.closest_approach(ABOUT, np.ones(6), time),
    "time_at": lambda time: ABOUT.time_at(1.0, time),
    "parameter": lambda time: rdvopt.Model().parameter("p", time),
    "time_limit": lambda time: rdvopt.Ipopt(time_limit=time),
}
HOURS = [
    np.timedelta64(2, "h"),
    np.array([2], dtype="m8[h]"),
    datetime.timedelta(hours=2),
    pd.Timedelta(hours=2),
    pint.Quantity(2, "hour"),
    [pint.Quantity(2, "hour")],
    2 * astropy.hour,
    np.datetime64("2026-03-01"),
    "2 h",
]


@pytest.mark.parametrize("name", TAKE_A_TIME)
@pytest.mark.parametrize("time", HOURS, ids=repr)
def test_a_function_refuses_what_has_a_unit(name, time):
    with pytest.raises(rdvopt.InputError):
        TAKE_A_TIME[name](time)


@pytest.mark.parametrize("time", [HOURS[0], *HOURS[2:5], "2 h"], ids=repr)
def test_a_field_converts_it(time):
    assert rdvopt.Spacecraft(altitude=5e5, specific_impulse=time).specific_impulse == 7200
    with pytest.raises(rdvopt.InputError, match="a length is needed"):
        rdvopt.Orbit(altitude=time)


@pytest.mark.parametrize("time", HOURS, ids=repr)
def test_a_bound_converts_it_or_refuses_it(time):
    class Longest(rdvopt.Problem, abstract=True):
        def formulate(self, model):
            model.maximize(model.variable("x", lower=0, upper=time, guess=1))

    if isinstance(time, np.datetime64 | np.ndarray | datetime.timedelta | np.timedelta64):
        with pytest.raises(rdvopt.InputError):
            Longest().solve()
    else:
        assert Longest().solve().objective == pytest.approx(7200)


@pytest.mark.parametrize("flag", ["retrograde", "False", ["no"], -1, None])
def test_a_flag_is_true_or_false(flag):
    with pytest.raises(rdvopt.InputError, match="prograde must be True or False"):
        rdvopt.lambert(R1, R2, 3600, MU, prograde=flag)


def test_text_is_no_flag():
    for call in (
        lambda: rdvopt.Dynamics().propagate(R1, [0, 7500, 0], 1.0, transition="no"),
        lambda: rdvopt.Ipopt(verbose="no"),
    ):
        with pytest.raises(rdvopt.InputError, match="True or False"):
            call()
