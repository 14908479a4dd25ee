import json
import signal
import time

import numpy as np
import pytest

import rdvopt
from rdvopt import EARTH, Formation, Orbit
from rdvopt._missions.transfer.blocks import LambertArcs, Scales, Shooting
from rdvopt.units import day, deg, hour, km

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def heo(examples):
    return rdvopt.load(examples / "formation-heo.toml")


def optimal(problem, solver="ipopt"):
    solution = problem.solve(solver)
    assert solution.status == "optimal", solution.message
    assert solution.objective == pytest.approx(sum(burn.magnitude for burn in solution.burns), rel=2e-5, abs=1e-9)
    return solution.plan


def totals(plan):
    return [member.delta_v for member in plan.spacecraft]


def worst_miss(problem, plan, reference_flight):
    worst, zero = 0, problem.window[0] if len(problem.forces) == 3 else None
    for transfer in problem._fleet.transfers_of(plan):
        state, now = transfer.start, 0
        for when, burn in zip([*transfer.times, transfer.span], [*transfer.burns.vectors, np.zeros(3)], strict=True):
            state, now = (
                reference_flight(state, now, when, problem.body, zero, bool(problem.forces)) + np.r_[0, 0, 0, burn],
                when,
            )
        worst = max(worst, np.linalg.norm((state - transfer.target)[:3]))
    return worst


@pytest.mark.parametrize(
    "solver", ["ipopt", "nlopt", pytest.param("cyipopt", marks=slow), pytest.param("scipy", marks=slow)]
)
@pytest.mark.parametrize("transcription", ["impulses", "lambert"])
def test_case_1(heo, solver, transcription, reference_flight):
    plan = optimal(heo.replace(transcription=transcription), solver)
    assert totals(plan) == pytest.approx([14.927, 15.315, 15.820, 16.493], abs=1e-3)
    assert [burn.time for burn in plan.burns[1::3]] == pytest.approx([46342, 56357, 34229, 31500], abs=20)
    assert worst_miss(heo, plan, reference_flight) < 1


WIDER = {"window": ["2012-03-22T00:00:00", "2012-03-23T23:17:34.2939"]}
FREE, EQUAL = {"free_injection": True}, {"free_injection": True, "equalize": 0.001}


@pytest.mark.parametrize(
    ("changes", "total", "tolerance"),
    [
        ({"burns": None}, 62.477, 0.01),
        (FREE, 12.669, 0.01),
        (EQUAL, 12.769, 0.01),
        pytest.param(FREE | {"transcription": "lambert"}, 12.669, 0.01, marks=slow),
        pytest.param(WIDER, 17.692, 0.02, marks=slow),
        pytest.param(WIDER | FREE, 12.301, 0.02, marks=slow),
        pytest.param(WIDER | EQUAL, 12.571, 0.02, marks=slow),
    ],
)
def test_the_other_cases(heo, changes, total, tolerance, reference_flight):
    problem = heo.replace(changes)
    plan = optimal(problem)
    assert plan.delta_v == pytest.approx(total, abs=tolerance)
    assert worst_miss(problem, plan, reference_flight) < 1
    assert "equalize" not in changes or np.ptp(totals(plan)) <= 0.001
    if not problem.burns:
        assert [sum(burn.spacecraft == name for burn in plan.burns) for name in "1234"] == [5, 4, 3, 4]
        assert max(np.linalg.norm(member.primer.vectors, axis=1).max() for member in plan.spacecraft) < 1.001


def test_two_burns(heo):
    assert totals(optimal(heo.replace(burns=2))) == pytest.approx([16.531, 16.42, 17.78, 18.80], abs=0.01)
    ends = heo.replace(spacecraft=heo.spacecraft[:1], burns=2, min_spacing=heo.window[1] - heo.window[0])
    assert optimal(ends).delta_v == pytest.approx(43.298, abs=0.001)


def test_the_published_injection_orbit_held_fixed(heo):
    angles = {"inclination": 17.999768, "argument_of_periapsis": 89.78643, "raan": 0.181559, "true_anomaly": 180.14348}
    shape = {"epoch": "2012-03-22T11:58:35.4160", "semimajor_axis": 42091.69 * km, "eccentricity": 0.8168908}
    injection = shape | {name: angle * deg for name, angle in angles.items()}
    assert optimal(heo.replace(injection=injection)).delta_v == pytest.approx(13.002, abs=0.01)


def test_a_known_plan_arrives(heo):
    burns = [(-3.137996, 3.676738, 0.966500), (-0.402925, -1.196714, 1.112023), (6.587331, 6.342722, 1.079932)]
    transfer = heo._coasts[2].making(rdvopt.Burns.of([0, 34229, heo._coasts[2].span], burns))
    assert np.linalg.norm((transfer.states(np.array([transfer.span]))[0] - transfer.target)[:3]) < 1


def test_l2(examples, reference_flight):
    problem = rdvopt.load(examples / "formation-l2.toml")
    plan = optimal(problem)
    assert plan.delta_v == pytest.approx(0.19486, abs=1e-4)
    assert worst_miss(problem, plan, reference_flight) < 100


def test_both_blocks_have_the_right_derivatives(heo):
    alone = heo.replace(spacecraft=heo.spacecraft[:1], burns=4)
    transfer = alone._fleet.transfers_of(alone.solve().plan)[0]
    scales = Scales(np.diag([1e4] * 3 + [1.0] * 3), np.full(4, 1e4), 10.0)
    arcs, shooting = (
        LambertArcs(transfer, scales),
        Shooting(transfer, scales, transfer.whitening, np.array([3e4, 6e4])),
    )
    for block, point in (
        (arcs, arcs.guess),
        (shooting, np.r_[np.zeros(6), transfer.times / 1e4, transfer.burns.vectors.ravel() / 10]),
    ):
        point = point + 1e-3
        jacobian = block.evaluate(point[np.newaxis])[1]
        differences = [
            (block.evaluate(point[None] + step)[0] - block.evaluate(point[None] - step)[0]) / 2e-6
            for step in 1e-6 * np.eye(len(point))
        ]
        np.testing.assert_allclose(jacobian, np.transpose(differences), atol=1e-5 * np.abs(jacobian).max())


def one(initial, target, span, **fields):
    return Formation(window=[0, span], spacecraft=[{"initial": initial, "target": target}], **fields)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
@pytest.mark.parametrize("transcription", ["impulses", "lambert"])
@pytest.mark.parametrize(("lead", "inclination"), [(0, 0), (1000, 0.5)])
def test_hohmann(lead, inclination, transcription, solver):
    low, high = 6678 * km, 42164 * km
    flight, rates = np.pi * np.sqrt(((low + high) / 2) ** 3 / EARTH.mu), np.sqrt(EARTH.mu / np.array([low, high]) ** 3)
    initial = Orbit(semimajor_axis=low, inclination=inclination, true_anomaly=-rates[0] * lead)
    target = Orbit(semimajor_axis=high, inclination=inclination, true_anomaly=np.pi + rates[1] * lead)
    plan = optimal(one(initial, target, flight + 2 * lead, transcription=transcription), solver)
    assert plan.delta_v == pytest.approx(rdvopt.dogleg([low, low, 0], [high, high, 0], EARTH.mu).delta_v, abs=1e-4)
    assert [burn.time for burn in plan.burns] == pytest.approx([lead, lead + flight], abs=5)  # the cost is flat in them


@pytest.mark.slow
def test_published_large_transfers(data):
    cases = json.loads((data / "benchmarks" / "impulsive_rendezvous.json").read_text())
    circles = Orbit(semimajor_axis=1), Orbit(semimajor_axis=1.6, true_anomaly=90 * deg, epoch=0)
    assert optimal(one(*circles, 0.9 * 2 * np.pi, body={"name": "unit", "mu": 1})).delta_v < 0.21465
    case = cases["earth_venus_four_impulse"]
    ends = (
        Orbit(position=case["r_at_impulse"][0], velocity=case["v_before_impulse"][0]),
        Orbit(position=case["r_at_impulse"][3], velocity=case["v_final"]),
    )
    for burns, key in ((3, "best_three_impulse_dv"), (4, "best_four_impulse_dv"), (None, "best_four_impulse_dv")):
        assert (
            optimal(one(*ends, 360 * day, body={"name": "sun", "mu": case["mu"]}, burns=burns)).delta_v
            < case["reported"][key] + 1e-3
        )


def low_orbit(**changes):
    return Orbit(**{"semimajor_axis": 6900 * km, "eccentricity": 1e-3, "inclination": 51 * deg, "epoch": 0} | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        ({"true_anomaly": 1e-3, "eccentricity": 1.1e-3, "raan": 1e-4}, {}),
        pytest.param(
            {"true_anomaly": 1e-3, "eccentricity": 1.1e-3, "raan": 1e-4},
            {"burns": 3, "transcription": "lambert"},
            marks=slow,
        ),
        pytest.param({"true_anomaly": 30 * deg, "semimajor_axis": 6920 * km}, {"burns": 4}, marks=slow),
    ],
)
def test_fifteen_low_orbits_with_j2(changes, fields, reference_flight):
    problem = one(low_orbit(), low_orbit(**changes), 15 * 5704, forces=["j2"], **fields)
    plan = optimal(problem)
    assert plan.delta_v < (1.5 if "raan" in changes else 60)
    assert worst_miss(problem, plan, reference_flight) < 1


def test_a_small_manoeuvre_agrees_with_the_linear_optimum():
    target = Orbit(semimajor_axis=7000 * km, true_anomaly=1e-5, epoch=0)
    plan = optimal(one(target.replace(true_anomaly=0), target, 8000))
    ends = {"start": {"position": (0, -70, 0)}, "end": {"position": (0, 0, 0)}}
    assert plan.delta_v == pytest.approx(
        rdvopt.RelativeTransfer(reference=target, duration=8000, **ends).solve().objective, rel=1e-3
    )


def test_no_burn_or_one_is_needed():
    assert optimal(one(low_orbit(), low_orbit(), 9000, forces=["j2"])).burns == ()
    position, velocity = low_orbit().state(at=3000)
    plan = optimal(one(low_orbit(), Orbit(position=position, velocity=velocity * 1.001, epoch=3000), 4000))
    assert [(burn.time, burn.magnitude) for burn in plan.burns] == [
        pytest.approx((3000, np.linalg.norm(velocity) / 1000), rel=1e-3)
    ]


def test_a_largest_burn_and_a_least_spacing(heo):
    plan = optimal(heo.replace(spacecraft=heo.spacecraft[:1], burns=None, max_burn=4, min_spacing=600))
    assert max(burn.magnitude for burn in plan.burns) <= 4
    assert np.diff([burn.time for burn in plan.burns]).min() > 600 - 0.01
    assert 14.86 < plan.delta_v < 15.5
    assert heo.replace(spacecraft=heo.spacecraft[:1], max_burn=1).solve().status == "infeasible"


def test_equal_totals_from_a_fixed_injection(heo):
    assert totals(optimal(heo.replace(equalize=0.5))) == pytest.approx([15.993, 15.993, 15.993, 16.493], abs=2e-3)


def densely(problem, plan):
    return np.array(
        [
            transfer.states(np.linspace(0, transfer.span, 100_001))[:, :3]
            for transfer in problem._fleet.transfers_of(plan)
        ]
    )


def test_a_least_altitude(heo):
    problem = heo.replace(spacecraft=heo.spacecraft[:2], min_altitude=1260 * km)
    plan = optimal(problem)
    assert np.linalg.norm(densely(problem, plan), axis=2).min() - heo.body.radius == pytest.approx(
        plan.least_altitude, abs=1
    )
    assert 1260 * km <= plan.least_altitude < 1260.1 * km


@pytest.mark.slow
def test_a_least_separation():
    places = low_orbit(), low_orbit(true_anomaly=2e-4)
    swap = Formation(window=[0, 2000], spacecraft=[{"initial": places[k], "target": places[1 - k]} for k in (0, 1)])
    free = optimal(swap)
    assert np.linalg.norm(np.subtract(*densely(swap, free)), axis=1).min() == pytest.approx(
        free.least_separation, abs=0.01
    )
    limit = (free.least_separation + 1380) / 2
    kept = optimal(swap.replace(min_separation=limit))
    assert limit <= np.linalg.norm(np.subtract(*densely(swap, kept)), axis=1).min() < 1.01 * limit
    assert kept.delta_v > free.delta_v


def test_no_plan_passes_through_the_body():
    solution = one(Orbit(altitude=200 * km), Orbit(altitude=200 * km, true_anomaly=3), 900, burns=2).solve()
    assert not solution.status.usable


@pytest.mark.parametrize("stop", ["time", "ctrl-c"])
def test_stopping_early_gives_a_plan_that_flies(heo, stop):
    def interrupt(iterate):
        if not sent:
            sent.append(time.sleep(1))
            signal.raise_signal(signal.SIGINT)

    sent = []
    solution = heo.solve(rdvopt.Ipopt(time_limit=1e-3) if stop == "time" else rdvopt.Ipopt(callback=interrupt))
    assert (solution.status, solution.check.passed, solution.interrupted) == ("feasible", True, stop == "ctrl-c")
    assert 62.55 < solution.delta_v < 66


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"window": ["2012-03-23", "2012-03-22"]}, "window: the range is reversed"),
        ({"injection": None}, "spacecraft.0.initial: it has no initial orbit"),
        ({"window": ["2112-03-22", "2112-03-23"]}, "window: .* outside the range of the ephemeris"),
        ({"forces": ["j2", "mon"]}, "forces.1: there is no force 'mon'. Did you mean 'moon'"),
        ({"injection.epoch": "3 d"}, "injection: .* one kind"),
        ({"injection.semimajor_axis": 42095}, "injection.* kilometres given as metres"),
        ({"min_separation": 200 * km}, "min_separation: two of the targets"),
    ],
)
def test_refuses(heo, changes, words):
    with pytest.raises(rdvopt.InputError, match=words):
        heo.replace(changes)


def test_the_result(heo, tmp_path):
    solution = heo.replace(spacecraft=heo.spacecraft[:2], window=[heo.window[0] + hour, heo.window[1]]).solve()
    opened, stored = rdvopt.Solution.from_json(solution.to_json()), json.loads(solution.to_json())
    assert (opened.plan, opened.problem) == (solution.plan, solution.problem)
    assert stored["injection"]["position"] == pytest.approx(heo.injection.state(heo.body)[0], abs=1e-3)
    assert (stored["burns"][0]["epoch"], stored["burns"][0]["frame"]) == ("2012-03-22T13:00:00 UTC", "inertial")
    assert opened.plot(tmp_path / "paths.png").axes
