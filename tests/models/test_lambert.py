import csv

import casadi
import mpmath
import numpy as np
import pytest
from lamberthub import izzo2015

import rdvopt
from rdvopt._models.izzo import Geometry

MU = 398600.4418


def lands(r1, r2, duration, velocities, tolerance=1e-9):
    position, velocity = rdvopt.kepler(r1, velocities[0], duration, MU)
    for ours, theirs in ((position, r2), (velocity, velocities[1])):
        assert (np.linalg.norm(ours - theirs, axis=-1) / np.linalg.norm(theirs, axis=-1)).max() < tolerance


def period(r, v):
    return 2 * np.pi / rdvopt.Elements.from_state(r, v, MU).mean_motion(MU)


def test_published_vectors(data):
    with (data / "benchmarks" / "lambert_vectors.csv").open() as file:
        cases = list(csv.DictReader(file))
    assert len(cases) == 18
    for case in cases:
        r1, r2, v1, v2 = (
            np.array([float(case[name + axis] or "nan") for axis in "xyz"]) for name in ("r1", "r2", "v1", "v2")
        )
        branch = "short-period" if case["case"].endswith("_high") else "long-period"
        settings = float(case["tof"]), float(case["mu"]), int(case["revolutions"]), case["direction"] == "prograde"
        error = np.subtract(rdvopt.lambert(r1, r2, *settings, branch=branch), (v1, v2))
        loose = {"gmat_hyperbolic_a": 5e-3, "gmat_hyperbolic_b": 5e-5, "curtis_ex5_2": 5e-5, "battin_ex7_12": 3e-5}
        assert np.nanmax(np.abs(error)) < loose.get(case["case"], 1e-5), case["case"]


@pytest.mark.parametrize("revolutions", [0, 1, 3])
@pytest.mark.parametrize("prograde", [True, False])
@pytest.mark.parametrize("branch", ["long-period", "short-period"])
def test_against_lamberthub(revolutions, prograde, branch):
    random = np.random.default_rng(revolutions)
    r1, r2 = random.normal(size=(2, 300, 3)) * 1e4
    duration = 10 ** random.uniform(2, 5.5, 300)
    ours = np.hstack(rdvopt.lambert(r1, r2, duration, MU, revolutions, prograde, branch=branch))
    np.testing.assert_array_equal(
        np.isnan(ours[:, 0]), rdvopt.most_revolutions(r1, r2, duration, MU, prograde) < revolutions
    )
    for case, row in zip(zip(r1, r2, duration, strict=True), ours, strict=True):
        try:
            theirs = np.r_[izzo2015(MU, *case, revolutions, prograde, branch == "long-period", 50, 1e-13, 1e-13)]
        except ValueError:
            theirs = np.full(6, np.nan)
        np.testing.assert_allclose(row, theirs, atol=1e-8, rtol=1e-9)


def test_the_long_way_is_prograde():
    case = (10000, 0, 0), (8000, -5000, 0), 7200, MU
    assert rdvopt.lambert(*case)[0] == pytest.approx([0.36591277, 5.8228806, 0], abs=1e-6)  # mu to 8 figures
    lands(*case[:3], rdvopt.lambert(*case), 1e-13)
    assert rdvopt.lambert(*case, prograde=False)[0] == pytest.approx([5.85488104, -1.74457682, 0], abs=1e-6)


def test_branches_and_too_many_revolutions():
    case = (20000, 20000, 0), (-20000, 10000, 0), 86400
    for revolutions in (1, 2):
        short, long = (rdvopt.lambert(*case, MU, revolutions, branch=each) for each in ("short-period", "long-period"))
        lands(*case, short)
        lands(*case, long)
        assert 86400 / (revolutions + 1) < period(case[0], short[0]) < period(case[0], long[0]) < 86400 / revolutions
    with pytest.raises(rdvopt.InputError, match="only 2 fit"):
        rdvopt.lambert(*case, MU, 3)
    assert np.isnan(rdvopt.lambert(*case, MU, [0, 3, 2])[0][:, 0]).tolist() == [False, True, False]


@pytest.mark.parametrize("off", [0, 1e-16, -1e-13, 1e-9])
def test_half_a_turn_is_hohmann(off):
    duration, speed = np.pi * np.sqrt(24500**3 / MU), np.sqrt(MU * (2 / 7000 - 1 / 24500))
    ends = np.array([7000, 0, 0]), 42000 * np.array([np.cos(np.pi + off), np.sin(np.pi + off), 0])
    assert rdvopt.lambert(*ends, duration, MU)[0] == pytest.approx([0, speed, 0], abs=1e-7)
    assert rdvopt.lambert(*ends, duration, MU, prograde=False)[0] == pytest.approx([0, -speed, 0], abs=1e-7)


def test_half_a_turn_needs_a_plane():
    case = (3000, 0, 4000), (-6000, 0, -8000), 4000
    with pytest.raises(rdvopt.InputError, match="180 degrees"):
        rdvopt.lambert(*case, MU)
    velocities = rdvopt.lambert(*case, MU, normal=(0, 1, 0))
    lands(*case, velocities)
    assert np.cross(case[0], velocities[0])[1] > 0


def test_a_polar_plane_and_a_radial_line():
    case = (7000, 0, 0), (0, 0, 8000), 2000
    short, long = rdvopt.lambert(*case, MU), rdvopt.lambert(*case, MU, prograde=False)
    lands(*case, short)
    lands(*case, long)
    assert short[0][2] > 0 > long[0][2]
    lands((0, 0, 7000), (0, 0, 9000), 300, rdvopt.lambert((0, 0, 7000), (0, 0, 9000), 300, MU))


@pytest.mark.parametrize("kind", ["near-parabolic", "tiny arc", "nearly a full turn", "nearly half a turn", "fast"])
def test_recovers_known_orbits(kind):
    random, count = np.random.default_rng(0), 20_000
    small = 10 ** random.uniform(-12 if kind == "near-parabolic" else -6, -1, count) * random.choice([-1, 1], count)
    e = {"near-parabolic": 1 + small, "fast": 10 ** random.uniform(0.1, 4, count)}.get(
        kind, random.uniform(0, 0.8, count)
    )
    anomaly = 0 if kind == "nearly half a turn" else random.uniform(-1, 1, count)
    orbit = rdvopt.Elements(7000, e, random.uniform(0, 1.5, count), 1, 2, anomaly)
    laps = {"tiny arc": abs(small), "nearly a full turn": 1 - abs(small), "nearly half a turn": 0.5 + small}.get(kind)
    duration = random.uniform(100, 2e4, count) if laps is None else laps * 2 * np.pi / orbit.mean_motion(MU)
    r1, v1 = orbit.state(MU)
    r2, v2 = rdvopt.kepler(r1, v1, duration, MU)
    np.testing.assert_allclose(rdvopt.lambert(r1, r2, duration, MU), (v1, v2), rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize(
    ("end", "duration", "revolutions"),
    [((-3e3, 9e3, 2e3), 3e3, 0), ((8e3, -5e3, 1e3), 400, 0), ((-3e3, 9e3, 2e3), 3e4, 2), ((0, 14e3, 0), 1749.17, 0)],
)
def test_derivatives(end, duration, revolutions):
    point, steps = np.r_[7000, 0, 0, end, duration], 1e-3 * np.eye(7)

    def velocities(x):
        return np.hstack(rdvopt.lambert(x[..., :3], x[..., 3:6], x[..., 6], MU, revolutions))

    def jacobian(x):
        return rdvopt.lambert_jacobian(x[..., :3], x[..., 3:6], x[..., 6], MU, revolutions)

    np.testing.assert_allclose(
        jacobian(point), (velocities(point + steps) - velocities(point - steps)).T / 2e-3, atol=1e-9
    )
    x = casadi.SX.sym("x", 7)
    speed = rdvopt.lambert(x[:3], x[3:6], x[6], MU, revolutions)[0][1]
    hessian = casadi.Function("f", [x], [casadi.hessian(speed, x)[0]])(point).full()
    np.testing.assert_allclose(
        hessian, (jacobian(point + steps) - jacobian(point - steps))[:, 1] / 2e-3, rtol=1e-5, atol=1e-12
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"r2": (7000, 0, 0)}, "r1 and r2 are the same"),
        ({"r1": (0, 0, 0)}, "r1 is zero"),
        ({"r2": (0, np.nan, 0)}, "r2 is NaN"),
        ({"mu": 0}, "mu must be positive"),
        ({"duration": [5, -1]}, r"duration must be positive \(case 1\)"),
        ({"revolutions": 0.5}, "revolutions must be a whole"),
        ({"branch": "low"}, "long-period"),
    ],
)
def test_refuses(change, named):
    with pytest.raises(rdvopt.InputError, match=named):
        rdvopt.lambert(**{"r1": (7000, 0, 0), "r2": (0, 8000, 0), "duration": 2000, "mu": MU} | change)


def test_the_time_of_flight_has_all_its_digits():
    """Against Lagrange's equation in 60 digits: next to the parabola, to a full turn and to endless speed."""
    random, symbols = np.random.default_rng(0), casadi.SX.sym("given", 3)
    time = casadi.Function("time", [symbols], [Geometry(symbols[0], symbols[1], 0).time_at(symbols[2], None)[0]])
    near = 10 ** random.uniform(-9, 0, 100)
    with mpmath.workdps(60):
        for x in np.r_[near - 1, 1 - near, 1 + near, 10 ** random.uniform(0, 3.5, 100)].tolist():
            chord = 10 ** random.uniform(-12, 0)
            lam = mpmath.sqrt(1 - mpmath.mpf(chord)) * int(random.choice([-1, 1]))
            sine = mpmath.sqrt(1 - mpmath.mpf(x) ** 2)
            alpha, beta = 2 * mpmath.acos(x), 2 * mpmath.asin(lam * sine)
            expected = abs((alpha - mpmath.sin(alpha) - beta + mpmath.sin(beta)) / (2 * sine**3))
            assert float(time([float(lam), chord, x])) == pytest.approx(float(expected), rel=1e-14, abs=0)


@pytest.mark.parametrize("revolutions", [0, 1])
@pytest.mark.parametrize("solve", [rdvopt.lambert, rdvopt.lambert_jacobian])
@pytest.mark.parametrize("wrong", [0, np.nan, np.inf, -np.inf, -1])
def test_one_wrong_case_in_a_batch_is_refused(solve, revolutions, wrong):
    for name in ("duration", "mu") if wrong == -1 else ("r1", "r2", "duration", "mu"):
        given = {"r1": [7e3, 0, 0], "r2": [0, 9e3, 1], "duration": 2e4, "mu": MU}
        given = {key: np.array([value] * 3) for key, value in given.items()}
        given[name][1] = wrong
        with pytest.raises(rdvopt.InputError, match=rf"{name} .*case 1"):
            solve(**given, revolutions=revolutions)
