"""How the cheapest safe approach is found: cone programs from several starts, then closer looks at its passes."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._errors import InfeasibleError, InputError, NotConvergedError
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import in_rtn
from rdvopt._missions.layouts import is_dear
from rdvopt._problems.safe_approach import convex, safety
from rdvopt._problems.safe_approach.five_burns import FiveBurns
from rdvopt._problems.safe_approach.setting import Setting
from rdvopt._problems.safe_approach.transcription import MARGIN, Pass, Transcription
from rdvopt._solvers.status import Status

_NODES_PER_ORBIT, _LEAST_NODES, _MOST_NODES = 24, 40, 200
_SEEDS = 3
_HOPELESS = 1.02  # a seed that costs this many times an answer in hand
_OUTDONE = 1.05  # a start whose cone programs cost this many times another's
_MOST_ROUNDS = 10
_NEAR = 1.5  # radii, within which a pass is watched


def cotangential(setting: Setting, five: FiveBurns) -> Transcription:
    burns, orbits = setting.by_anomaly(setting.in_rtn(five)), five.drift.orbits
    return Transcription(burns, burns, _cheapest(setting, orbits)[1], drift_orbits=orbits)


def optimal(setting: Setting, search: Search) -> Iterator[Transcription]:
    if search.burns:
        burns = setting.by_anomaly(in_rtn(setting.motion, search.burns, "tangential"))
        earlier = getattr(search.start, "design", None)
        yield _watched(setting, burns, earlier.costates if isinstance(earlier, Transcription) else None)
        if search.best and search.best.status == Status.OPTIMAL:
            return
    cheapest, costates = _cheapest(setting)
    if cheapest and not _passes(setting, cheapest, 1):  # then the sphere is not in the way
        yield Transcription(cheapest.padded(*setting.span()), cheapest, costates)
        if search.best and search.best.status == Status.OPTIMAL:
            return
    if not (seeds := _seeds(setting)):
        raise InfeasibleError("No burns in this window reach the safe orbit: widen it.", proved=False)
    for burns in seeds[:_SEEDS]:
        if search.best and search.best.status.usable and burns.delta_v > _HOPELESS * (search.best.delta_v or 0):
            return
        yield _watched(setting, burns, costates)


def refinements(setting: Setting, design: Transcription, solution: Solution) -> Iterator[Transcription]:
    if "burn_anomaly" not in solution.values:
        return
    if design.drift_orbits:
        yield from _with_other_drifts(setting, design, solution)
        return
    found = Burns.of(solution["burn_anomaly"], solution["burns"])
    if solution.check and not solution.check.passed and (more := _passes(setting, found, 1 + MARGIN / 2)):
        if design.rounds < _MOST_ROUNDS:
            yield replace(design, burns=found, passes=design.passes + more, rounds=design.rounds + 1)
    elif is_dear(solution, solution.lower_bound or design.own.delta_v):
        transfer = setting.transfer(_fine_grid(setting))
        for layout in design.layout.following(solution):
            if burns := layout.laid_out(design.own, found, transfer):
                yield replace(_watched(setting, burns, design.costates), own=design.own, layout=layout)


def lower_bound(setting: Setting, design: Transcription, burns: Burns) -> float | None:
    """The least that any burns in the same window cost, with no regard for safety. `burns` are an answer's."""
    transfer = setting.transfer(_fine_grid(setting, design.drift_orbits, 96))
    candidates = [] if design.costates is None else [design.costates]
    if burns.delta_v and not design.drift_orbits:
        candidates.append(transfer.costates_of(setting.by_anomaly(burns).within(*setting.span(), 1e-6)))
    return max(map(transfer.lower_bound, candidates), default=None)


def _with_other_drifts(setting: Setting, design: Transcription, solution: Solution) -> Iterator[Transcription]:
    """The next best, if the number of drift orbits is free and this one's model has no solution."""
    if solution.status == Status.INFEASIBLE and not setting.drift_orbits:
        orbits = [each.drift.orbits for each in setting.choices_of_five_burns]
        for five in setting.choices_of_five_burns[orbits.index(design.drift_orbits or 0) + 1 :][:1]:
            yield cotangential(setting, five)


def _fine_grid(setting: Setting, drift_orbits: int | None = None, per_orbit: int = 32) -> Array:
    first, last = setting.span(drift_orbits)
    steps = (last - first) / math.tau * per_orbit * (1 + setting.motion.eccentricity**2)
    return np.linspace(first, last, max(math.ceil(steps), 64) + 1)


def _cheapest(setting: Setting, drift_orbits: int | None = None) -> tuple[Burns | None, Array | None]:
    """With no regard for safety; and their costates."""
    if not is_over():
        with contextlib.suppress(InfeasibleError, NotConvergedError):
            return setting.transfer(_fine_grid(setting, drift_orbits)).cheapest()
    return None, None


def _seeds(setting: Setting) -> list[Burns]:
    """The best first."""
    found: dict[str, Burns] = {}
    for burns, merit in sorted(_relaxations(setting), key=lambda each: each.merit):
        found.setdefault(f"{merit:.3g}", burns.merged(1.01 * np.diff(burns.times).max(), 1e-3))
    return list(found.values())


def _relaxations(setting: Setting) -> Iterator[convex.Relaxed]:
    """From the five burns, which are safe already, and from the cheapest burns past each side of the sphere."""
    first, last = setting.span()
    count = np.clip(round((last - first) / math.tau * _NODES_PER_ORBIT), _LEAST_NODES, _MOST_NODES)
    grid = np.linspace(first, last, count)
    starts: list[tuple[Array, Array | None, int]] = [(grid, None, 0)]
    if setting.keep_out:
        starts += [(grid, None, 1), (grid, None, -1)]
    with contextlib.suppress(InputError):  # the start may leave no room for them
        five = setting.by_anomaly(setting.in_rtn(setting.five_burns()))
        if first - 1e-9 <= five.times.min() and five.times.max() <= last + 1e-9:
            nodes = np.sort(np.r_[grid[np.abs(grid[:, np.newaxis] - five.times).min(axis=1) > 1e-6], five.times])
            vectors = np.zeros((len(nodes), 3))
            vectors[np.searchsorted(nodes, five.times)] = five.vectors
            starts.insert(0, (nodes, vectors, 0))
    least = math.inf
    for start in starts:
        if found := convex.improved(setting, *start, beyond=_OUTDONE * least):
            least = min(least, found.merit)
            yield found
            if is_over():
                return


def _watched(setting: Setting, burns: Burns, costates: Array | None) -> Transcription:
    burns = burns.within(*setting.span()).padded(*setting.span())
    return Transcription(burns, burns, costates, _passes(setting, burns, _NEAR))


def _passes(setting: Setting, burns: Burns, radii: float) -> tuple[Pass, ...]:
    """Those within some radii on the coasts between the first burn and the last; the others cannot be changed."""
    if not setting.keep_out:
        return ()
    burns = setting.by_time(burns)
    flight, found = setting.flight(burns), []
    for made, (first, last) in list(enumerate(safety.horizons(burns.times.tolist(), setting.drift)))[1:-1]:
        times, distances = safety.dips(flight._replace(segments=flight.segments[:made]), first, last)
        anomalies = setting.motion.anomaly_at(times[distances < radii * setting.keep_out])
        found += [Pass(made, anomaly) for anomaly in anomalies.tolist()]
    return tuple(found)
