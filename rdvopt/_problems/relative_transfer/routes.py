"""The search for the best route: within the cone first, which is convex, and then every way round the sphere."""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._problems.relative_transfer import descent
from rdvopt._problems.relative_transfer.duality import Envelope
from rdvopt._problems.relative_transfer.paths import Guide, Paths, opening, share_of_opening
from rdvopt._problems.relative_transfer.relaxation import Evidence
from rdvopt._problems.relative_transfer.route import Limits, Mesh, Path, Route, solved
from rdvopt._problems.relative_transfer.setting import Costates, Phases, Setting

_COARSE = 14, 24  # steps for each orbit, and the least in all
USUAL_GRID = 40, 60
_PASSING = (0.15, 0.5, 0.85)  # the progress at which a detour passes the sphere
_TIME_CUTS = 10
# How many routes go on from each stage, and how much dearer than the best they may be.
_GLANCED, _FOLLOWED = (5, 1.3), (2, 1.03)


@dataclass
class RouteSearch:
    """`last`, `phases` and `guide` are those of a plan that may break the limits."""

    setting: Setting
    paths: Paths
    segments: int | None
    last: float
    phases: Phases
    guide: Guide
    _cuts: list[Costates] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._aim_at(self.last)

    def best(self, is_refined: bool) -> list[Route]:
        """Those that may be the best, in order. There are none if no way was found."""
        in_the_cone = self._limits._replace(radius=0.0)
        found: list[Route] = []
        if in_the_cone.cone or not self._limits.radius:
            found = self._settled(self._in_any_phase(in_the_cone) or self._given_longer(in_the_cone), is_refined)
            if found and in_the_cone.cone:
                self._cuts += descent.proving(found[0])
            if not found or _is_far_short_of_thrust(found[0]) or self._is_clear(found[0]):
                return [replace(each, mesh=replace(each.mesh, limits=self._limits)) for each in found]
            self.last, self.phases = found[0].mesh.last, found[0].mesh.phases
        through = found[0].positions if found else self._guided
        routes = self._round_the_sphere(through, self.last)
        if self.setting.last is None and routes and self._is_much_later(routes[0].mesh.last):
            routes = _ranked([*routes, *self._round_the_sphere(through, routes[0].mesh.last)], *_FOLLOWED)
        return self._settled(routes, is_refined)

    def near_the_guide(self, switches: Array) -> list[Route]:
        """For a guide that keeps to like limits, and has its burns or switches at these shares of the sweep."""
        mesh, first = self._mesh(self._limits, self.last, self.phases), self.setting.motion.first
        mesh = descent.with_nodes(mesh, mesh.progress(first + switches * (self.last - first)))
        if not (route := descent.descended(self._sampled_at_passes(mesh, self._guided), self._guided, 12, 1e-4)):
            return []
        route = descent.refined(route)
        if self._limits.cone:
            self._cuts += descent.proving(route)
        return [route]

    def shares_of_nodes(self) -> Array:
        """Those of the usual mesh, of the whole sweep."""
        mesh = self._mesh(self._limits, self.last, self.phases)
        return mesh.shares(mesh.nodes)

    def evidence(self, free: Evidence, route: Route) -> Evidence:
        """With what the cone adds to that for the transfer with no limits."""
        if not self._limits.cone:
            return free
        if self.setting.last is not None:
            return free._replace(within_cone=tuple(self._cuts), last=self.setting.last)
        return free._replace(envelope=free.envelope and _marched(copy.deepcopy(free.envelope), route))

    def _aim_at(self, last: float) -> None:
        self.last = last
        self._at_opening = share_of_opening(self.setting, self.paths.convex_cone, last)

    @property
    def _limits(self) -> Limits:
        cone = self.paths.convex_cone
        return Limits(cone, self.guide.reach_within(cone) if cone else 0.0, self.paths.keep_out or 0.0)

    def _guided(self, progress: Array) -> Array:
        motion, (times, states) = self.setting.motion, self.guide
        anomalies = self._mesh(self._limits, self.last, self.phases).anomalies(progress)
        stretched = motion.time_at(anomalies) * times[-1] / motion.time_at(self.last)
        return np.column_stack([np.interp(stretched, times, part) for part in states[:, :3].T])

    def _is_clear(self, route: Route) -> bool:
        return bool(descent.closest_passes(route.positions, route.mesh)[1].min() >= self._limits.radius * (1 + 1e-4))

    def _is_much_later(self, last: float) -> bool:
        return last - self.last > 0.2 * (self.last - self.setting.motion.first)

    def _mesh(self, limits: Limits, last: float, phases: Phases, is_coarse: bool = False, finer: int = 1) -> Mesh:
        """With a node where the cone begins, and from there on steps short enough to stay within it."""
        setting, motion, cone = self.setting, self.setting.motion, limits.cone
        steps = finer * (len(motion.grid(last, *(_COARSE if is_coarse else USUAL_GRID))) - 1)
        steps = steps if is_coarse or not self.segments else self.segments
        share = self._at_opening
        early = int(np.clip(round(share * steps), 1, steps - 2)) if share else 0
        late = steps - early
        if cone and (is_coarse or not self.segments):
            turned = motion.true_at(last) - motion.true_at(opening(setting, cone, last))
            late = max(late, steps // 4, min(math.ceil(finer * turned / cone.half_angle), 4 * steps))
        nodes = np.r_[np.linspace(0, share, early, endpoint=False), np.linspace(share, 1, late + 1)]
        ends = np.diff(nodes)[[0, -1], np.newaxis] * [1 / 4, 1 / 16]
        samples = np.unique(np.r_[nodes, (nodes[1:] + nodes[:-1]) / 2, ends[0], 1 - ends[1]])
        samples = samples[0 if setting.start.is_free else 1 : None if setting.end.is_free else -1]
        return Mesh(setting, limits, last, phases, nodes, samples, share)

    def _other_phases(self) -> Iterator[Phases]:
        for which, quarter in itertools.product((0, 1), (1, 2, 3)):
            if (self.setting.start, self.setting.end)[which].is_free:
                turned = np.add(self.phases, np.eye(2)[which] * quarter * math.pi / 2)
                yield turned[0], turned[1]

    def _in_any_phase(self, limits: Limits) -> list[Route]:
        """With no sphere."""
        every = [self.phases, *(self._other_phases() if limits.cone else ())]
        for finer in (1, 3):
            meshes = (self._mesh(limits, self.last, phases, True, finer) for phases in every)
            if routes := [route for mesh in meshes if (route := descent.descended(mesh, None, 25, 1e-3))]:
                self._cuts += [each.of_the_cone for each in routes if self.setting.has_a_free_phase]
                return _ranked(routes, *_FOLLOWED)
        return []

    def _given_longer(self, limits: Limits) -> list[Route]:
        """Where the time is to be least, and so short that the cone would apply from a start outside it."""
        motion, final = self.setting.motion, limits.cone and limits.cone.final
        if self.setting.last is not None or not final or self._at_opening:
            return []
        self._aim_at(float(motion.anomaly_at(final + motion.time_at(self.last))))
        return self._in_any_phase(limits)

    def _round_the_sphere(self, through: Path, last: float) -> list[Route]:
        glanced: list[Route] = []
        for phases, guide in self._detours(through):
            if glanced and is_over():
                break
            mesh = self._sampled_at_passes(self._mesh(self._limits, last, phases, is_coarse=True), guide)
            glanced += filter(None, [descent.descended(mesh, guide, 3, 1e-3)])
        followed = (
            descent.descended(each.mesh, each.positions, 20, 5e-4) or each for each in _ranked(glanced, *_GLANCED)
        )
        return _ranked(list(followed), *_FOLLOWED)

    def _sampled_at_passes(self, mesh: Mesh, guide: Path) -> Mesh:
        return descent.with_samples(mesh, descent.closest_passes(guide, mesh)[0]) if mesh.limits.radius else mesh

    def _detours(self, through: Path) -> Iterator[tuple[Phases, Path]]:
        """Guides on each side of the sphere, early and late: shifts of a path through it, and bends of a line."""
        radius, mesh = self._limits.radius, self._mesh(self._limits, self.last, self.phases)
        places, distances = descent.closest_passes(through, mesh)
        nearest = places[distances.argmin()]
        heading = np.diff(through(np.clip(nearest + np.array([-1e-3, 1e-3]), 0, 1)), axis=0)[0]
        for side, warp in itertools.chain(
            zip(_sides(heading), [1] * 4, strict=True), itertools.product(_sides(heading)[:2], (0.6, 1.6))
        ):
            yield self.phases, _shifted(through, radius * side, warp)
        for phases in (self.phases, *self._other_phases()):
            constants = self.setting.constants(self.last, phases)
            start, end = np.einsum(
                "kij,kj->ki", self.setting.motion.to_state(mesh.anomalies(np.arange(2.0)))[:, :3], constants
            )
            for side, passing in itertools.product(
                _sides(end - start)[:3], _PASSING if phases is self.phases else [0.5]
            ):
                yield phases, _bent(np.array([start, 2 * radius * side, end]), passing)

    def _settled(self, routes: list[Route], is_refined: bool) -> list[Route]:
        """From the coarse mesh to the usual one, and the best of them on to its own."""
        if is_refined and routes and all(map(_is_far_short_of_thrust, routes)):
            return routes
        settled = []
        for each in routes:
            mesh = self._mesh(each.mesh.limits, each.mesh.last, each.mesh.phases)
            mesh = self._sampled_at_passes(replace(mesh, power=each.mesh.power), each.positions)
            found = descent.descended(mesh, each.positions, 15, 1e-4, each)
            settled += [found or each] if is_refined else [found] if found else []
        if not is_refined:
            return _ranked(settled, *_FOLLOWED)
        return _ranked([descent.refined(each) for each in _ranked(settled, 2, 1.005)], 1, 1)


def _is_far_short_of_thrust(route: Route) -> bool:
    """So far that no finer mesh will help."""
    return route.overload > (0.05 if route.mesh.setting.last is None else 0.5)


def _ranked(routes: list[Route], most: int, dearer: float) -> list[Route]:
    """The best few, and of those that cost the same only one."""
    kept: list[Route] = []
    for each in sorted(routes, key=descent.rank):
        if not kept or descent.rank(kept[-1]) * (1 + 3e-4) < descent.rank(each) <= dearer * descent.rank(kept[0]):
            kept.append(each)
    return kept[:most]


def _sides(heading: Array) -> Array:
    """Four unit vectors across it, the first two near the orbit's plane. That itself may be a saddle."""
    level = np.cross(heading + 1e-9, [0, 0, 1])
    level, steep = (each / (np.linalg.norm(each) or 1) for each in (level, np.cross(heading + 1e-9, level)))
    return np.array([level + 0.1 * steep, -level + 0.1 * steep, steep + 0.1 * level, -steep - 0.1 * level])


def _shifted(path: Path, shift: Array, warp: float) -> Path:
    """It passes later for a `warp` above one. Its ends stay."""
    return lambda progress: path(progress**warp) + np.outer(np.minimum(10 * progress * (1 - progress), 1), shift)


def _bent(corners: Array, passing: float) -> Path:
    return lambda progress: np.column_stack([np.interp(progress, [0, passing, 1], part) for part in corners.T])


def _marched(envelope: Envelope, route: Route) -> Envelope:
    """With its bound on the time moved on toward a route's, by the costates of transfers that end too soon.

    Those hold for a later end only if the cone still applies wherever they jump, so it is made to begin later.
    """
    motion, limits = route.mesh.setting.motion, route.mesh.limits
    assert limits.cone is not None
    reached = motion.first
    for _ in range(_TIME_CUTS):
        cell, phases = envelope.lowest()
        last = float(envelope.bounds[cell])
        short = motion.time_at(route.mesh.last) - motion.time_at(last)
        if is_over() or last <= reached or short < 1e-4 * motion.time_at(last):
            break
        reached = last
        cone, horizon = limits.cone, math.inf
        if cone.final:
            delay = min(0.6 * short, cone.final / 2)
            cone, horizon = cone.replace(final=cone.final - delay), motion.anomaly_at(motion.time_at(last) + delay)
        mesh = replace(route.mesh, limits=limits._replace(cone=cone, radius=0.0), last=last, phases=phases)
        if (found := solved(mesh, None)) is None:
            break
        before = envelope.bounds.copy()
        envelope.cut(found.of_the_cone, last)
        np.clip(envelope.bounds, before, np.maximum(before, horizon), out=envelope.bounds)
    return envelope
