"""Designs that keep to the path's limits, made from a plan that may not."""

import enum
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import in_rtn
from rdvopt._problems.relative_transfer import descent
from rdvopt._problems.relative_transfer.direct import Direct
from rdvopt._problems.relative_transfer.duality import Envelope
from rdvopt._problems.relative_transfer.flight import guide_of
from rdvopt._problems.relative_transfer.grids import PayingBurns, WholeGrid
from rdvopt._problems.relative_transfer.impulses import Impulses
from rdvopt._problems.relative_transfer.paths import Guide, Paths, Watch, share_of_opening
from rdvopt._problems.relative_transfer.plan import RelativeTransferPlan, flight_of
from rdvopt._problems.relative_transfer.relaxation import Evidence, on_grid
from rdvopt._problems.relative_transfer.route import Route
from rdvopt._problems.relative_transfer.routes import USUAL_GRID, RouteSearch
from rdvopt._problems.relative_transfer.setting import Setting
from rdvopt._problems.relative_transfer.transcription import Estimate

_IDLE = 1e-7  # of the delta-v: a burn of a cone program that is only its tolerance
_ONE_BURN = 3e-3  # of the sweep, or of a radian: impulses this near each other are one that fell between nodes
_MOST_SLIDING = 24


class Grid(enum.Enum):
    ADAPTED = enum.auto()
    """Refined by cone programs, and cut down to the burns that pay."""
    WHOLE = enum.auto()
    """With every step, for constraints that a cone program knows nothing of."""


def estimate_from(setting: Setting, plan: RelativeTransferPlan, evidence: Evidence) -> Estimate:
    motion = setting.motion
    last = float(motion.anomaly_at(plan.duration)) if setting.last is None else setting.last
    phases = plan.start_phase or 0.0, plan.end_phase or 0.0
    costates = -np.array(plan.costate) @ motion.to_state(motion.first)
    return Estimate(last, phases, setting.whitening(last), costates, plan.delta_v or 0.0, evidence)


@dataclass(frozen=True)
class Detours:
    setting: Setting
    paths: Paths
    segments: int | None

    def around(self, plan: RelativeTransferPlan, evidence: Evidence, grid: Grid) -> Direct:
        """From the optimum without the limits."""
        estimate, guide = estimate_from(self.setting, plan, evidence), guide_of(plan)
        search = self._search(estimate, guide)
        return self._direct(search, search.best(grid is Grid.ADAPTED), estimate, grid)

    def from_estimate(self, estimate: Estimate) -> Direct:
        """With no plan in hand, so the path's limits get their sizes from the ends."""
        motion = self.setting.motion
        nodes = motion.grid(estimate.last, *USUAL_GRID)
        constants = np.linspace(*self.setting.constants(estimate.last, estimate.phases), len(nodes))
        guide = Guide(motion.time_at(nodes), np.einsum("kij,kj->ki", motion.to_state(nodes), constants))
        search = self._search(estimate, guide)
        return self._direct(search, search.best(False), estimate, Grid.WHOLE)

    def continuing(self, plan: RelativeTransferPlan, watch: Watch | None, grid: Grid, evidence: Evidence) -> Direct:
        """From the plan of a like transfer that kept to its limits, and the samples that it needed, if known."""
        estimate = estimate_from(self.setting, plan, evidence)
        search = self._search(estimate, guide_of(plan))
        if grid is Grid.ADAPTED and (routes := search.near_the_guide(self._switches(plan))):
            return replace(self._direct(search, routes, estimate, grid), fineness=None)
        return replace(self.resampled(plan, estimate, search.shares_of_nodes(), watch), fineness=None)

    def finer(self, design: Direct, plan: RelativeTransferPlan) -> Direct:
        """With each step of a whole grid in three, wherever the plan's thrust changes."""
        nodes = np.unique(design.spans)
        sizes = np.linalg.norm(self._vectors_of(plan, design.spans), axis=1)
        is_used = np.convolve(sizes > 1e-4 * sizes.sum(), [1, 1, 1], "same")[: len(nodes) - 1] > 0
        added = nodes[:-1][is_used, np.newaxis] + np.outer(np.diff(nodes)[is_used], [1 / 3, 2 / 3])
        estimate = estimate_from(self.setting, plan, design.estimate.evidence)
        return self.resampled(plan, estimate, np.union1d(nodes, added), design.watch)

    def resampled(self, plan: RelativeTransferPlan, estimate: Estimate, nodes: Array, watch: Watch | None) -> Direct:
        design = self._on_the_whole_grid(estimate, nodes, guide_of(plan))
        if design.watch and watch:
            shares = np.union1d(watch.shares, design.watch.shares)
            design = replace(design, watch=design.watch._replace(shares=shares, guide=watch.guide))
        vectors = self._vectors_of(plan, design.spans)
        return design.starting_from(self.setting, [(vectors, estimate.last, estimate.phases)])

    def with_free_times(self, design: Impulses, plan: RelativeTransferPlan) -> Iterator[Impulses]:
        """For constraints on the burns' times, which those on a grid cannot meet."""
        motion, estimate = self.setting.motion, design.estimate
        count = 2 * len(motion.grid(estimate.last, *USUAL_GRID)) - 1
        watch = Watch.evenly(count, self.setting, estimate.last, self.paths, guide_of(plan))
        times, vectors = in_rtn(motion, plan.burns or (), "rtn")
        burns = Burns(motion.anomaly_at(times), vectors).padded(motion.first, estimate.last)
        for time in np.linspace(burns.times[0], burns.times[-1], 5)[1:-1]:
            burns = burns.with_burn(time)
        yield replace(design, watch=watch, burns=burns, fineness=0)
        if design.layout.kind == "own":
            for route in self._search(estimate, guide_of(plan)).best(False):
                burns = Burns(route.mesh.anomalies(route.mesh.nodes), route.vectors).merged(0, 1e-3)
                yield replace(design, watch=watch, burns=burns.padded(motion.first, estimate.last), fineness=0)

    def _search(self, estimate: Estimate, guide: Guide) -> RouteSearch:
        return RouteSearch(self.setting, self.paths, self.segments, estimate.last, estimate.phases, guide)

    def _direct(self, search: RouteSearch, routes: Sequence[Route], free: Estimate, grid: Grid) -> Direct:
        setting = self.setting
        if not routes:  # on a grid that the user gave, a solver may yet find a way between the samples
            nodes = search.shares_of_nodes()
            design = self._on_the_whole_grid(free, nodes, search.guide)
            vectors = on_grid(setting, np.interp(nodes, [0, 1], [setting.motion.first, free.last]), free.phases).vectors
            return design.starting_from(setting, [(vectors, free.last, free.phases)])
        best, evidence = routes[0], search.evidence(free.evidence, routes[0])
        mesh = best.mesh
        estimate = Estimate(mesh.last, mesh.phases, mesh.steps[0].whitening, free.costates, best.delta_v, evidence)
        if grid is Grid.ADAPTED:
            self._refuse_if_overloaded(best, evidence)
            return self._adapted(descent.thinned(best), estimate, search.guide)
        design = self._on_the_whole_grid(estimate, mesh.shares(mesh.nodes), search.guide)
        alike = [each for each in routes if len(each.mesh.nodes) == len(mesh.nodes)]
        return design.starting_from(setting, [(each.vectors, each.mesh.last, each.mesh.phases) for each in alike])

    def _on_the_whole_grid(self, estimate: Estimate, nodes: Array, guide: Guide) -> Direct:
        """With no start yet."""
        setting, motion, watch = self.setting, self.setting.motion, None
        # A transfer that would coast but for its limits takes its scale from the size of its path.
        unit = estimate.delta_v or 0.1 * motion.mean_motion * np.abs(guide.states).max()
        if self.paths.are_limited:
            watch = Watch.evenly(2, setting, estimate.last, self.paths, guide)
            shares = np.r_[watch.shares, nodes, (nodes[1:] + nodes[:-1]) / 2]
            watch = watch._replace(shares=np.unique(shares)[np.diff(np.unique(shares), prepend=-1) > 1e-12])
        most = (setting.acceleration or np.inf) * motion.time_at(estimate.last) / len(nodes)
        return WholeGrid(
            estimate=estimate._replace(delta_v=unit),
            starts=(),
            spans=np.c_[nodes[:-1], nodes[1:]] if setting.acceleration else np.c_[nodes, nodes],
            typical_throttle=min(unit / most, 1),
            watch=watch,
        )

    def _adapted(self, route: Route, estimate: Estimate, guide: Guide) -> Direct:
        """With as few impulses as will do, and all those of the route to fall back on."""
        setting, mesh = self.setting, route.mesh
        nodes, watch = mesh.shares(mesh.nodes), None
        if self.paths.are_limited:
            ranges = mesh.shares(mesh.samples), np.linalg.norm(route.positions(mesh.samples), axis=1)
            samples, begins = descent.telling_samples(route), share_of_opening(setting, self.paths.cone, mesh.last)
            watch = Watch(mesh.shares(samples), guide, by_chords=False, ranges=ranges, opening=begins)

        def design_for(spans: Array, vectors: Array, slides: bool, fallback: PayingBurns | None = None) -> PayingBurns:
            own = watch and watch._replace(shares=np.union1d(watch.shares, spans if slides else []))
            design = PayingBurns(estimate=estimate, starts=(), spans=spans, slides=slides, watch=own, fallback=fallback)
            return design.starting_from(setting, [(vectors, mesh.last, mesh.phases)])

        is_used = route.sizes > _IDLE * route.delta_v
        if setting.acceleration:
            return design_for(np.c_[nodes[:-1], nodes[1:]][is_used], route.vectors[is_used], False)
        every = design_for(np.c_[nodes, nodes][is_used], route.vectors[is_used], False)
        apart = _ONE_BURN / max(mesh.last - setting.motion.first, 1)
        few = Burns(nodes, route.vectors).merged(apart, 1e-5)
        if len(few.times) > _MOST_SLIDING:
            return every
        return design_for(np.c_[few.times, few.times], few.vectors, True, every)

    def _refuse_if_overloaded(self, route: Route, evidence: Evidence) -> None:
        setting = self.setting
        if route.overload < (1e-4 if setting.last is not None else 1e-2) or not setting.acceleration:
            return
        is_proved = False
        if setting.last is not None:
            envelope, most = Envelope(setting), float(setting.delta_v_after(setting.duration))
            for costates in evidence.within_cone:
                envelope.cut(costates, setting.last, most)
            is_proved = bool(envelope.bounds.min() > most)
        raise InfeasibleError(
            "There is too little thrust to keep to the limits on the path: the best route that was found needs a "
            f"max_acceleration of {setting.acceleration * (1 + route.overload):.4g} m/s^2.",
            proved=is_proved,
        )

    def _switches(self, plan: RelativeTransferPlan) -> Array:
        """As shares of the plan's own sweep."""
        motion = self.setting.motion
        times = np.array([time for segment in flight_of(plan).segments for time in segment[:2]])
        return (motion.anomaly_at(times) - motion.first) / (motion.anomaly_at(plan.duration) - motion.first)

    def _vectors_of(self, plan: RelativeTransferPlan, spans: Array) -> Array:
        """A plan's delta-v in each span."""
        motion = self.setting.motion
        times = motion.time_at(np.interp(spans, [0, 1], [motion.first, motion.anomaly_at(plan.duration)]))
        if self.setting.acceleration:
            return plan.sample(times.mean(axis=1)).acceleration * np.diff(times)
        vectors = np.zeros((len(spans), 3))
        for burn in plan.burns or ():
            vectors[np.abs(times[:, 0] - burn.time).argmin()] += burn.delta_v
        return vectors
