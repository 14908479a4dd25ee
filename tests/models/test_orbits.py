import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import EARTH, Elements, Orbit
from rdvopt.units import deg, km


def test_curtis_example_4_3():
    elements = Orbit(position="[-6045, -3490, 2500] km", velocity="[-3.457, 6.618, 2.533] km/s").elements()
    assert (elements.semimajor_axis / km, elements.eccentricity) == pytest.approx((8788, 0.1712), rel=1e-4)
    assert np.divide(elements[2:], deg) == pytest.approx([153.2, 255.3, 20.07, 28.45], abs=0.05)


@given(
    st.sampled_from([0, 1e-15, 1e-9, 0.5, 1, 4]),
    st.sampled_from([0, 1e-15, 1e-9, 1, np.pi / 2, np.pi - 1e-12, np.pi]),
    st.floats(0, 6.3),
    st.floats(0, 6.3),
    st.floats(-1.7, 1.7),
)
def test_state_to_elements_and_back(e, inclination, node, argument, anomaly):
    state = Elements(7000 * km, e, inclination, node, argument, anomaly).state(EARTH.mu)
    again = Elements.from_state(*state, EARTH.mu).state(EARTH.mu)
    np.testing.assert_allclose(again[0], state[0], atol=1e-4)
    np.testing.assert_allclose(again[1], state[1], atol=1e-8)


@pytest.mark.parametrize(
    "shape",
    [
        {"periapsis_radius": "7000 km", "apoapsis_radius": "9000 km"},
        {"periapsis_altitude": "621.863 km", "apoapsis_altitude": "2621.863 km"},
        {"periapsis_radius": "7000 km", "eccentricity": 0.125},
        {"semimajor_axis": "8000 km", "eccentricity": 0.125},
    ],
)
def test_descriptions_of_one_ellipse(shape):
    assert Orbit(**shape).elements()[:2] == pytest.approx((7000 * km, 0.125))


def test_mean_anomaly():
    e, eccentric = 0.7, 2.0
    anomaly = Orbit(semimajor_axis="9e4 km", eccentricity=e, mean_anomaly=eccentric - e * np.sin(eccentric)).elements()[
        5
    ]
    assert np.tan(anomaly / 2) == pytest.approx(np.sqrt((1 + e) / (1 - e)) * np.tan(eccentric / 2))
    anomaly = Orbit(semimajor_axis="-9e4 km", eccentricity=2, mean_anomaly=2 * np.sinh(1) - 1).elements()[5]
    assert np.tan(anomaly / 2) == pytest.approx(np.sqrt(3) * np.tanh(0.5))


def test_state_at_another_epoch():
    circle = Orbit(semimajor_axis="7000 km", epoch="0 s")
    quarter = np.pi / 2 / circle.elements().mean_motion(EARTH.mu)
    assert circle.state(at=quarter)[0] == pytest.approx([0, 7000 * km, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("fields", "advice"),
    [
        ({}, "does not fix an orbit"),
        ({"altitude": 1e5, "semimajor_axis": 7e6}, "altitude with semimajor_axis"),
        ({"periapsis_radius": 8e6, "apoapsis_radius": 7e6}, "periapsis_radius is above apoapsis_radius"),
        ({"semimajor_axis": 7e6, "eccentricity": 1.2}, "hyperbola"),
        ({"altitude": 1e5, "inclination": 51.6}, "degrees"),
        ({"altitude": 1e5, "true_anomaly": 1, "mean_anomaly": 1}, "give one"),
        ({"position": [7e6, 0, 0], "velocity": [0, 7e3, 0], "raan": 1}, "already fix raan"),
    ],
)
def test_refuses(fields, advice):
    with pytest.raises(rdvopt.InputError, match=advice):
        Orbit(**fields)


def test_bodies():
    assert rdvopt.Body(name="Earth", radius="6378 km") == EARTH.replace(radius=6378e3)
    assert rdvopt.Body(name="Ceres", mu="62.6 km^3/s^2").radius == 0
    with pytest.raises(rdvopt.InputError, match="Did you mean 'earth'"):
        rdvopt.Body(name="eart")


def test_secular_rates_against_an_integrated_orbit():
    def motion(_, state):
        r, distance = state[:3], np.linalg.norm(state[:3])
        bulge = 1.5 * EARTH.j2 * (EARTH.radius / distance) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / distance) ** 2)
        return np.r_[state[3:], -EARTH.mu * r / distance**3 * (1 + bulge)]

    times = np.linspace(0, 3e5, 4000)
    start = np.r_[Elements(7000 * km, 0.1, 40 * deg, 1, 1, 1).state(EARTH.mu)]
    path = solve_ivp(motion, times[[0, -1]], start, "DOP853", times, rtol=1e-11).y.T
    flown = Elements.from_state(path[:, :3], path[:, 3:], EARTH.mu)
    e, anomaly = flown.eccentricity, flown.true_anomaly
    eccentric = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), e + np.cos(anomaly))
    angles = flown.raan, flown.argument_of_periapsis, eccentric - e * np.sin(eccentric)
    node, argument, mean = (np.polyfit(times, np.unwrap(angle), 1)[0] for angle in angles)
    average = Elements(*(np.mean(element) for element in flown))
    rates, n = rdvopt.secular_rates(average, EARTH), average.mean_motion(EARTH.mu)
    assert (node, argument) == pytest.approx(rates[:2], rel=0.01)
    assert mean - n == pytest.approx(rates.mean_anomaly - n, rel=0.02)
