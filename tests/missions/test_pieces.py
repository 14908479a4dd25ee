"""The shared pieces, each against something that does not use it."""

import casadi
import numpy as np
import pytest

import rdvopt
from rdvopt import EARTH, Burns, ImpulsiveTrajectory, KeepOut, LinearTransfer, PathLimit


def in_free_space(displacement, duration=100.0):
    """From rest to rest."""

    def control(times):
        return np.concatenate(
            [np.multiply.outer(duration - times, np.eye(3)), np.ones((len(times), 1, 1)) * np.eye(3)], 1
        )

    return LinearTransfer(control, [*displacement, 0, 0, 0], np.linspace(0, duration, 21))


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_burns_in_free_space_are_at_the_ends(seed):
    random = np.random.default_rng(seed)
    displacement = random.normal(size=3) * 1000
    transfer, exact = in_free_space(displacement), 2 * np.linalg.norm(displacement) / 100
    burns, costates = transfer.cheapest()
    assert burns.times == pytest.approx([0, 100])
    assert [burns.delta_v, transfer.lower_bound(costates)] == pytest.approx([exact, exact], rel=1e-6)
    assert transfer.primer(transfer.costates_of(burns), burns.times) * burns.sizes[0] == pytest.approx(burns.vectors)
    assert all(transfer.lower_bound(random.normal(size=6)) <= exact for _ in range(20))


def test_splitting_and_merging_keep_the_total():
    burns = Burns.of([0, 50], [[3, 0, 0], [0, 4, 0]])
    split = burns.split([3, 2], 2, 0, 100)
    assert split.times.tolist() == [0, 2, 4, 49, 51]
    assert split.merged(2).vectors == pytest.approx(burns.vectors)
    assert len(split.merged(-1).times) == 5


def test_retargeting_beyond_its_limit_changes_nothing():
    def miss(burns):
        return burns.vectors.sum(axis=0) ** 3 - [8, 1, 1], np.diag(3 * burns.vectors[0] ** 2)

    burns = Burns.of([0], [1.9, 1, 1])
    assert rdvopt.retargeted(burns, miss).vectors[0] == pytest.approx([2, 1, 1])
    assert rdvopt.retargeted(burns, miss, most=0.01) is burns


def test_a_breach_between_nodes_is_found():
    limit = PathLimit("low", lambda time, position, velocity: position[2] <= 0.99)

    def states_at(times):
        return np.outer(np.sin(times), np.eye(6)[2])

    nodes = np.array([0, 1, 2, 3.0])
    assert (limit.excess(nodes, states_at(nodes)) < 0).all()
    breach = limit.breach(states_at, nodes)
    assert (*breach.times, breach.worst) == pytest.approx((np.pi / 2, 0.01), abs=1e-4)


def test_a_path_cannot_step_over_a_sphere():
    class Corner(rdvopt.Problem):
        def formulate(self, model):
            height = model.variable("height", lower=0, guess=3)
            points = [casadi.vertcat(x, y, 0) for x, y in ((-2, 0), (0, height), (2, 0))]
            KeepOut(1.0).impose(model, [0, 1, 2], points, margin=0)
            model.minimize(height)

    assert Corner().solve().objective == pytest.approx(2 / np.sqrt(3), rel=1e-5)  # where both chords touch it


def test_a_trajectory_against_scipy_and_differences(reference_flight):
    dynamics, end = rdvopt.Dynamics(forces=["j2"]), 6000.0
    start = np.array([7e6, 0, 1e5, 0, 7000, 2500])
    inputs = np.r_[start, 500, 3000, 10, -20, 5, 0, 30, -8]

    def trajectory(inputs):
        return ImpulsiveTrajectory(dynamics, inputs[:6], inputs[6:8], inputs[8:].reshape(2, 3))

    state, now = start, 0
    for time, burn in ((500, inputs[8:11]), (3000, inputs[11:]), (end, np.zeros(3))):
        state, now = reference_flight(state, now, time, EARTH) + np.r_[0, 0, 0, burn], time
    assert trajectory(inputs).states([end, 0]) == pytest.approx(np.array([state, start]), abs=1e-3)
    steps = 1e-2 * np.eye(len(inputs))
    differences = [(trajectory(inputs + h).states(end) - trajectory(inputs - h).states(end)) / 2e-2 for h in steps]
    assert trajectory(inputs).jacobian(end) == pytest.approx(np.transpose(differences), rel=1e-4, abs=1e-3)


def test_local_axes():
    position, velocity = [7e6, 0, 0], [3000, 4000, 0]
    assert rdvopt.local_axes("rtn", position, velocity) == pytest.approx(np.eye(3))
    assert rdvopt.local_axes("lvlh", position, velocity) == pytest.approx(np.array([[0, 1, 0], [0, 0, -1], [-1, 0, 0]]))
    assert rdvopt.local_axes("tangential", position, velocity)[0] == pytest.approx([0.6, 0.8, 0])
    with pytest.raises(rdvopt.InputError, match="no frame 'ntw'"):
        rdvopt.local_axes("ntw", position, velocity)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Burns.of([1, 2], [1, 2, 3]),
        lambda: Burns.of([1], [1, 2, 3]).split([0], 1, 0, 9),
        lambda: KeepOut(0),
        lambda: KeepOut("30 m"),
        lambda: rdvopt.local_axes("rtn", [1, 0, 0], [2, 0, 0]),
        lambda: in_free_space([1, 0, 0]).on([0]),
        lambda: rdvopt.retargeted(Burns.of([1], [1, 2, 3]), lambda burns: (np.ones(3), np.eye(2))),
        lambda: ImpulsiveTrajectory(rdvopt.Dynamics(), [7e6, 0, 0, 0, 7e3, 0], [2, 1], np.ones((2, 3))).states(5),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(rdvopt.InputError):
        call()
