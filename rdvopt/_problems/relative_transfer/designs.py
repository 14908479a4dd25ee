"""Which designs a transfer is solved with.

First comes one that ignores the path's limits, which gives the bound and often the answer. It is refined until the
gap closes, and gives way to the direct transcription if it breaks a limit.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdvopt._errors import InputError
from rdvopt._framework.plan import Burn
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._missions.auxiliary import Auxiliary
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import in_rtn
from rdvopt._missions.layouts import is_dear
from rdvopt._missions.path_limits import Breach
from rdvopt._problems.relative_transfer.arcs import Arcs, arcs_for, arcs_in, burns_for
from rdvopt._problems.relative_transfer.costates import formulate_dual
from rdvopt._problems.relative_transfer.detours import Detours, Grid, estimate_from
from rdvopt._problems.relative_transfer.direct import Direct
from rdvopt._problems.relative_transfer.flight import bound_at, breaches_of
from rdvopt._problems.relative_transfer.grids import PayingBurns, WholeGrid
from rdvopt._problems.relative_transfer.impulses import Impulses
from rdvopt._problems.relative_transfer.paths import Paths
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan
from rdvopt._problems.relative_transfer.relaxation import (
    Evidence,
    RelaxedTransfer,
    as_impulses,
    best_relaxation,
    coasting_phases,
    on_grid,
)
from rdvopt._problems.relative_transfer.setting import Setting
from rdvopt._problems.relative_transfer.symmetry import first_half
from rdvopt._problems.relative_transfer.too_short import refuse_if_too_short
from rdvopt._problems.relative_transfer.transcription import Coasting, Estimate, Transcription
from rdvopt._solvers.status import Status

_STEPS_PER_ORBIT = (64, 192, 640)  # finer in turn, since a coarse grid can miss a short arc
_MOST_MOVES = 3
_CLOSED = 3e-7  # a relative gap
_TIDIER = 3e-5  # the share by which a plan with fewer burns may be dearer
_WORTH_A_FINER_GRID, _MOST_REFINED = 3e-4, 200  # a gap, and the steps of a grid
_MOST_SAMPLES = 6  # times a direct transcription's nodes, or some hundreds more


@dataclass(frozen=True)
class Designer:
    setting: Setting
    paths: Paths
    segments: int | None
    keeps_its_grid: bool
    """Whether the user asked for the direct method on just so many segments."""

    @property
    def detours(self) -> Detours:
        return Detours(self.setting, self.paths, self.segments)

    def grid(self, may_be_amended: bool) -> Grid:
        is_adapted = self.paths.suit_cone_programs and not (may_be_amended or self.keeps_its_grid)
        return Grid.ADAPTED if is_adapted else Grid.WHOLE

    def first(self, search: Search, may_halve: bool, is_indirect: bool) -> Transcription:
        """One that ignores the path's limits."""
        setting = self.setting
        if (phases := coasting_phases(setting)) is not None:
            last = setting.motion.first if setting.last is None else setting.last
            return Coasting(estimate=Estimate(last, phases, np.eye(6), np.zeros(6), 0.0))
        half = first_half(setting) if may_halve and not search.burns else None
        if (earlier := plan_in(search.start)) and (warm := self._from_plan(earlier)):
            return _halved(warm, half) if half and earlier.halved else warm
        relaxation, evidence = best_relaxation(half or setting, _STEPS_PER_ORBIT[0])
        if search.burns and setting.last is not None:
            return self._from_burns(Estimate.of(relaxation, evidence), self._given(search.burns))
        if setting.last is not None and relaxation.overload > 1e-6 and not search.is_embedded:
            refuse_if_too_short(setting, self.paths, search)
        design = _from_relaxation(half or setting, relaxation, evidence)
        return _by_the_dual(design, half or setting, relaxation, search) if is_indirect else design

    def refinements(self, design: Transcription, solution: Solution) -> Iterator[Transcription]:
        plan = plan_in(solution)
        if plan and (breaches := breaches_of(plan, self.paths, design.watch)):
            yield from self._mending(design, solution, breaches)
        elif isinstance(design, PayingBurns) and design.fallback:
            if solution.status != Status.OPTIMAL or (solution.delta_v or 0) > design.estimate.delta_v * (1 + _TIDIER):
                yield replace(design.fallback, fineness=design.fineness)
        elif design.fineness is None and solution.status != Status.OPTIMAL:
            yield self._cold()
        elif isinstance(design, WholeGrid) and plan and solution.status.usable:
            if not (is_amended(solution) or self.keeps_its_grid or design.fineness):
                yield from self._on_a_better_grid(design, solution)
        elif design.watch or isinstance(design, Direct | Coasting):
            return
        elif is_amended(solution):
            yield from self._rearranged(design, solution)
        elif not self._is_settled(solution):
            yield from self._finer(design)

    def _on_a_better_grid(self, design: WholeGrid, solution: Solution) -> Iterator[Direct]:
        plan, is_sparse = solution.plan, "ipopt" in solution.solver  # the others are too slow on a large grid
        if self.paths.suit_cone_programs:
            yield replace(self.detours.continuing(plan, None, Grid.ADAPTED, design.estimate.evidence), fineness=1)
        elif is_sparse and (solution.gap or 1) > _WORTH_A_FINER_GRID and len(design.spans) <= _MOST_REFINED:
            yield replace(self.detours.finer(design, plan), fineness=1)

    def _is_settled(self, solution: Solution) -> bool:
        if solution.status != Status.OPTIMAL:
            return False
        setting, bound = self.setting, solution.lower_bound or 0
        if not solution.objective or (setting.has_a_free_phase and setting.last is None):
            return True
        allowed = _CLOSED + ((solution.delta_v or 0) / setting.exhaust_velocity) ** 2
        if setting.has_a_free_phase:  # then only the bound for the phases that were found can be tight
            found = estimate_from(setting, solution.plan, Evidence())
            bound, allowed = bound_at(setting, found.phases, found.costates, found.delta_v), allowed + 30 * _CLOSED
        return bound > (1 - allowed) * solution.objective

    def _cold(self) -> Transcription:
        return _from_relaxation(self.setting, *best_relaxation(self.setting, _STEPS_PER_ORBIT[0]))

    def _finer(self, design: Transcription) -> Iterator[Transcription]:
        setting, estimate = self.setting, design.estimate
        if design.fineness is None:
            yield self._cold()
        elif (fineness := design.fineness + 1) < len(_STEPS_PER_ORBIT):
            last = estimate.last if setting.last is None else setting.last
            grid = setting.motion.grid(last, _STEPS_PER_ORBIT[fineness], _STEPS_PER_ORBIT[fineness])
            relaxation = on_grid(setting, grid, estimate.phases)
            if setting.acceleration and setting.last is not None and (relaxation.sizes < relaxation.limits / 2).all():
                relaxation = as_impulses(setting, relaxation)  # arcs far shorter than a step are all but impulses
            yield replace(_from_relaxation(setting, relaxation, estimate.evidence), fineness=fineness)

    def _rearranged(self, design: Transcription, solution: Solution) -> Iterator[Transcription]:
        """For a model that a subclass or an including problem has added to."""
        setting, estimate = self.setting, design.estimate
        if setting.last is None:
            if not solution.status.usable:  # it may take coasts, which one arc of full thrust does not have
                yield self.detours.from_estimate(estimate)
            return
        if not is_dear(solution, solution.lower_bound or estimate.delta_v) or "burns" not in solution.values:
            return
        assert isinstance(design, Impulses | Arcs)
        has_moved = abs(setting.last - estimate.last) > 1e-3 * (setting.last - setting.motion.first)
        if has_moved and (fineness := (design.fineness or 0) + 1) <= _MOST_MOVES:  # the whole chose another duration
            yield replace(self._cold(), fineness=fineness)
            return
        found = Burns.of(setting.motion.anomaly_at(solution["burn_times"]), solution["burns"])
        transfer = setting.transfer(setting.motion.grid(setting.last, 64, 64), estimate.phases)
        for layout in design.layout.following(solution):
            if burns := layout.laid_out(design.own, found, transfer):
                estimate = estimate._replace(last=setting.last)
                yield replace(self._from_burns(estimate, burns), own=design.own, layout=layout, fineness=_MOST_MOVES)

    def _mending(self, design: Transcription, solution: Solution, breaches: list[Breach]) -> Iterator[Transcription]:
        """For a plan that breaks the path's limits."""
        motion, plan = self.setting.motion, solution.plan
        if not design.watch:
            if design.layout.kind == "own":
                yield self.detours.around(plan, design.estimate.evidence, self.grid(is_amended(solution)))
            if is_amended(solution) and isinstance(design, Impulses):
                yield from self.detours.with_free_times(design, plan)
            return
        if len(design.watch.shares) > _MOST_SAMPLES * len(getattr(design, "spans", ())) + 800:
            return
        times = np.concatenate([breach.times for breach in breaches])
        shares = (motion.anomaly_at(times) - motion.first) / (motion.anomaly_at(plan.duration) - motion.first)
        if isinstance(design, PayingBurns):
            shares = design.before_sliding(shares, solution.values, self.setting, self.paths)
        watch = design.watch.after(shares, max(breach.share for breach in breaches))
        if len(watch.shares) == len(design.watch.shares):
            return
        if isinstance(design, Impulses):
            yield replace(
                design, watch=watch, burns=self._given(plan.burns or ()).padded(motion.first, design.estimate.last)
            )
        elif isinstance(design, Direct):
            yield replace(design, watch=watch, starts=())

    def _from_plan(self, plan: RelativeTransferPlan) -> Transcription | None:
        """None if that was a transfer of another kind."""
        setting, motion = self.setting, self.setting.motion
        if not (plan.delta_v and any(plan.costate) and (plan.steering if setting.acceleration else plan.burns)):
            return None
        estimate = estimate_from(setting, plan, Evidence())
        stretch = motion.time_at(estimate.last) / plan.duration
        if setting.acceleration is None:
            times, vectors = in_rtn(motion, plan.burns or (), "rtn")
            return self._from_burns(estimate, Burns(motion.anomaly_at(stretch * times), vectors))
        arcs = motion.anomaly_at(stretch * np.array([(0, plan.duration)] if setting.last is None else plan.arcs))
        return Arcs(estimate=estimate, arcs=arcs, own=burns_for(setting, arcs), fineness=None)

    def _from_burns(self, estimate: Estimate, burns: Burns) -> Impulses | Arcs:
        setting = self.setting
        if not burns.delta_v:
            raise InputError("start: its burns have no size.")
        burns = burns.within(setting.motion.first, estimate.last).padded(setting.motion.first, estimate.last)
        if setting.acceleration:
            return Arcs(estimate=estimate, arcs=arcs_for(setting, burns, estimate.last), own=burns, fineness=None)
        return Impulses(estimate=estimate, burns=burns, own=burns, fineness=None)

    def _given(self, burns: Sequence[GivenBurn | Burn]) -> Burns:
        times, vectors = in_rtn(self.setting.motion, burns, "rtn")
        return Burns(self.setting.motion.anomaly_at(times), vectors)


def plan_in(start: object) -> RelativeTransferPlan | None:
    plan = start.plan if isinstance(start, Solution) else None
    return plan if isinstance(plan, RelativeTransferPlan) else None


def _from_relaxation(setting: Setting, relaxation: RelaxedTransfer, evidence: Evidence) -> Impulses | Arcs:
    if setting.acceleration:
        arcs = arcs_in(setting, relaxation)
        estimate, is_halved = Estimate.of(relaxation, evidence), setting.pinned is not None
        return Arcs(estimate=estimate, arcs=arcs, own=burns_for(setting, arcs), is_halved=is_halved)
    relaxation = as_impulses(setting, relaxation)
    first, last = relaxation.grid[[0, -1]]
    burns = relaxation.fewest_burns().merged(min((last - first) / 2000, 0.01)).padded(first, last)
    return Impulses(estimate=Estimate.of(relaxation, evidence), burns=burns, own=burns)


def _halved(design: Transcription, half: Setting) -> Arcs:
    assert isinstance(design, Arcs)
    assert half.last is not None
    arcs = np.minimum(design.arcs[design.arcs[:, 0] < half.last], half.last)
    estimate = design.estimate._replace(
        last=half.last, whitening=half.whitening(half.last), delta_v=design.estimate.delta_v / 2
    )
    return replace(design, estimate=estimate, arcs=arcs, is_halved=True)


def _by_the_dual(design: Transcription, setting: Setting, relaxation: RelaxedTransfer, search: Search) -> Arcs:
    """The user's solver finds the costates, and IPOPT only polishes the arcs that they give."""
    assert isinstance(design, Arcs)
    dual = search.solve(Auxiliary(write=functools.partial(formulate_dual, setting, relaxation), is_warm=False))
    if search.stopped:
        return design
    costates = dual["costates"] @ relaxation.transfer.whitening
    arcs = arcs_in(setting, relaxation, costates)
    return replace(design, estimate=design.estimate._replace(costates=costates), arcs=arcs, solver="ipopt")
