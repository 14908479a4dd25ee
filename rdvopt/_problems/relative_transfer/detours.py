"""Designs that keep to the path's limits, made from a plan that may not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import in_rtn
from rdvopt._problems.relative_transfer.direct import Direct, start_from
from rdvopt._problems.relative_transfer.flight import guide_of
from rdvopt._problems.relative_transfer.impulses import Impulses
from rdvopt._problems.relative_transfer.paths import Guide, Paths, Watch
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan
from rdvopt._problems.relative_transfer.relaxation import Evidence, RelaxedTransfer, given, on_grid
from rdvopt._problems.relative_transfer.setting import Setting
from rdvopt._problems.relative_transfer.transcription import Estimate


def estimate_from(setting: Setting, plan: RelativeTransferPlan, evidence: Evidence, delay: float = 0.0) -> Estimate:
    """Where the time is free, it is longer than the plan's by the share `delay`."""
    motion, last = setting.motion, setting.last
    if last is None:
        last = motion.first + (1 + delay) * float(motion.anomaly_at(plan.duration) - motion.first)
    phases = plan.start_phase or 0.0, plan.end_phase or 0.0
    costates = -np.array(plan.costate) @ motion.to_state(motion.first)
    return Estimate(last, phases, setting.whitening(last), costates, plan.delta_v or 0.0, evidence)


def around(
    setting: Setting, paths: Paths, segments: int | None, plan: RelativeTransferPlan, evidence: Evidence
) -> Direct:
    """From the optimum without the limits."""
    estimate = estimate_from(setting, plan, evidence, 0.1 * paths.are_limited)
    grid = _grid(setting, estimate.last, segments)
    starts = _past_the_sphere(setting, paths, plan, grid, estimate) or [on_grid(setting, grid, estimate.phases)]
    return _direct(setting, paths, estimate, starts, guide_of(plan))


def from_estimate(setting: Setting, paths: Paths, segments: int | None, estimate: Estimate) -> Direct:
    """With no plan in hand, so the path's limits get their sizes from the ends."""
    motion = setting.motion
    grid = _grid(setting, estimate.last, segments)
    constants = np.linspace(*setting.constants(estimate.last, estimate.phases), len(grid))
    guide = Guide(motion.time_at(grid), np.einsum("kij,kj->ki", motion.to_state(grid), constants))
    return _direct(setting, paths, estimate, [on_grid(setting, grid, estimate.phases)], guide)


def continuing(
    setting: Setting, paths: Paths, segments: int | None, plan: RelativeTransferPlan, watch: Watch | None
) -> Direct:
    """From the plan of a like transfer that kept to its limits, and the samples that it needed if they are known."""
    estimate = estimate_from(setting, plan, Evidence())
    grid = _grid(setting, estimate.last, segments)
    times = setting.motion.time_at(grid) * plan.duration / setting.motion.time_at(estimate.last)
    if setting.acceleration:
        vectors = plan.sample((times[1:] + times[:-1]) / 2).acceleration * np.diff(times)[:, np.newaxis]
    else:
        vectors = np.zeros((len(grid), 3))
        for burn in plan.burns or ():
            vectors[np.abs(times - burn.time).argmin()] += burn.delta_v
    design = _direct(setting, paths, estimate, [given(setting, grid, estimate.phases, vectors)], guide_of(plan))
    if design.watch and watch:
        design = replace(design, watch=watch._replace(shares=np.union1d(watch.shares, design.watch.shares)))
    return replace(design, fineness=None)


def with_free_times(setting: Setting, paths: Paths, design: Impulses, plan: RelativeTransferPlan) -> Iterator[Impulses]:
    """For constraints on the burns' times, which those on a grid cannot meet."""
    motion, estimate = setting.motion, design.estimate
    grid = _grid(setting, estimate.last, None)
    watch = Watch.evenly(2 * len(grid) - 1, setting, estimate.last, paths, guide_of(plan))
    times, vectors = in_rtn(motion, plan.burns or (), "rtn")
    burns = Burns(motion.anomaly_at(times), vectors)
    burns = burns.padded(motion.first, estimate.last)
    for time in np.linspace(burns.times[0], burns.times[-1], 5)[1:-1]:
        burns = burns.with_burn(time)
    yield replace(design, watch=watch, burns=burns, fineness=0)
    if design.layout.kind == "own":
        for side in _past_the_sphere(setting, paths, plan, grid, estimate):
            yield replace(design, watch=watch, burns=side.fewest_burns().merged(0, 1e-4), fineness=0)


def _grid(setting: Setting, last: float, segments: int | None) -> Array:
    return np.linspace(setting.motion.first, last, segments + 1) if segments else setting.motion.grid(last, 40, 60)


def _direct(
    setting: Setting, paths: Paths, estimate: Estimate, starts: Sequence[RelaxedTransfer], guide: Guide
) -> Direct:
    nodes = len(starts[0].grid)
    # A transfer that would coast but for its limits takes its scale from the size of its path.
    unit = estimate.delta_v or max(starts[0].delta_v, 0.1 * setting.motion.mean_motion * np.abs(guide.states).max())
    watch = Watch.evenly(2 * nodes - 1, setting, estimate.last, paths, guide) if paths.are_limited else None
    return Direct(
        estimate=estimate._replace(delta_v=unit),
        starts=tuple(start_from(setting, each, unit, bool(watch)) for each in starts),
        nodes=nodes,
        typical_throttle=min(unit / starts[0].limits.mean(), 1),
        watch=watch,
    )


def _past_the_sphere(
    setting: Setting, paths: Paths, plan: RelativeTransferPlan, grid: Array, estimate: Estimate
) -> list[RelaxedTransfer]:
    """One on each of four sides, since a solver keeps to the side that it starts on. None if the plan is clear."""
    if not paths.keep_out or plan.closest_approach >= paths.keep_out:
        return []
    times, states = guide_of(plan)
    nearest = np.linalg.norm(states[:, :3], axis=1).argmin()
    node_times = setting.motion.time_at(grid) / setting.motion.time_at(grid[-1]) * plan.duration
    node = int(np.clip(np.abs(node_times - times[nearest]).argmin(), 2, len(grid) - 3))
    heading = states[nearest, 3:] / (np.linalg.norm(states[nearest, 3:]) or 1)
    sides = np.linalg.svd(heading[np.newaxis])[2][1:] * 1.2 * paths.keep_out
    along = heading * (heading @ plan.sample([node_times[node]]).position[0])
    return [on_grid(setting, grid, estimate.phases, (node, along + side)) for side in (*sides, *-sides)]
