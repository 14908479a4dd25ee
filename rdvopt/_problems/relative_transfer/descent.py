"""Improving one route: its planes, phases and duration by successive cone programs, and its mesh by the primer."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array, Mask
from rdvopt._clock import is_over
from rdvopt._models import scan
from rdvopt._models.relative import quadrature
from rdvopt._problems.relative_transfer.route import Mesh, Path, Route, solved
from rdvopt._problems.relative_transfer.setting import MOST_ORBITS, Costates

_FIRST_TRUST = 0.4  # radians of phase
_TELLING = 0.05  # of a limit's size: a sample with more to spare hardly matters
_LOSS = 5e-5  # the share of the cost that a mesh may lose
_TRACE = 1e-4  # of the delta-v
_FEW = 16  # burns, whose times are worth sharpening further
_MOST_ADDED = 300  # nodes, or as many as the mesh began with
_REFINEMENTS, _MENDINGS, _PROOFS = 10, 8, 3


def descended(mesh: Mesh, guide: Path | None, rounds: int, gain: float, earlier: Route | None = None) -> Route | None:
    """Until a round gains less than this share. Where the time is to be least, the thrust is then just enough."""
    setting = mesh.setting
    trust = np.array([setting.start.is_free, setting.end.is_free]) * _FIRST_TRUST * (1 if earlier is None else 0.1)
    is_linear = not (mesh.limits.radius or trust.any() or setting.last is None or setting.exhaust_velocity < math.inf)
    if not (route := solved(mesh, guide, earlier, trust)) or is_linear:
        return route
    past: list[Route] = []
    while len(past) + 1 < rounds and not (is_over() or _is_hopeless(route, past)):
        looks_ahead = bool(past and mesh.limits.radius)
        found = _next(route, _ahead(route, past[-1]) if looks_ahead else route.positions, trust)
        if looks_ahead and (found is None or rank(found) > rank(route) * (1 + gain)):
            found = _next(route, route.positions, trust) or found
        if found is None:
            break
        trust *= np.where(found.turns * route.turns < 0, 0.4, 1)
        is_settled = abs(rank(found) / rank(route) - 1) < gain and np.abs(found.turns).max() ** 2 < gain
        past.append(route)
        route = found
        if is_settled and (setting.last is not None or abs(route.overload) < 10 * gain):
            break
    return route


def rank(route: Route) -> float:
    """About the cost or the duration that it will come to."""
    if route.mesh.setting.last is not None:
        return route.merit + 1e-300
    return _seconds(route) * max(1 + route.overload, 1e-6) ** (1 / route.mesh.power)


def refined(route: Route) -> Route:
    """On a mesh that loses next to nothing, with its phases settled and its limits kept between the samples."""
    most = len(route.mesh.nodes) + max(_MOST_ADDED, len(route.mesh.nodes))
    stalls = 0
    for _ in range(_REFINEMENTS):
        if is_over() or stalls == 3 or not len(added := _wanted_nodes(route)[: most - len(route.mesh.nodes)]):
            break
        if (finer := descended(with_nodes(_moved_on(route), added), route.positions, 3, _LOSS / 2, route)) is None:
            break
        stalls = stalls + 1 if rank(finer) > (1 - _LOSS / 5) * rank(route) else 0
        route = finer
    return mended(route)


def proving(route: Route) -> Iterator[Costates]:
    """Its costates within the cone, and better ones: a bound needs no margin, and can need a finer mesh."""
    yield route.of_the_cone
    for attempt in range(_PROOFS if route.mesh.setting.last is not None else 0):
        added = _wanted_nodes(route, for_the_bound=True)[:_MOST_ADDED]
        mesh = with_nodes(replace(route.mesh, spare=0.0), added)
        if is_over() or (attempt and not len(added)) or not (finer := solved(mesh, route.positions, route)):
            return
        route = finer
        yield route.of_the_cone


def mended(route: Route) -> Route:
    """With samples added until it breaks no limit between them."""
    for _ in range(_MENDINGS):
        is_timed = route.mesh.setting.last is not None or abs(route.overload) < _LOSS
        if (is_timed and not (route.turns.any() or _breaches(route)[1].any())) or is_over():
            break
        route = _next(route, route.positions) or route
    return route


def thinned(route: Route) -> Route:
    """Where many burns pay about equally, a cone program leaves a trace in each. Making those dearer clears them."""
    if route.mesh.setting.last is None or is_over():
        return route
    for _ in range(2):
        is_a_trace = route.sizes < np.minimum(_TRACE * route.delta_v, route.limits / 20)
        if not (route.sizes[is_a_trace] > 1e-8 * route.delta_v).any():
            break
        route = solved(route.mesh, route.positions, route, weights=1 + 0.01 * is_a_trace) or route
    return route


def closest_passes(path: Path, mesh: Mesh) -> tuple[Array, Array]:
    """The progress and the distance of each."""
    return scan.closest_passes(path, _scanned(mesh), 2)


def with_nodes(mesh: Mesh, added: Array) -> Mesh:
    return with_samples(replace(mesh, nodes=_joined(mesh.nodes, added)), added)


def with_samples(mesh: Mesh, added: Array) -> Mesh:
    return replace(mesh, samples=_joined(mesh.samples, added[(added > 0) & (added < 1)]))


def telling_samples(route: Route) -> Array:
    """Those that are near a limit, and a few of the rest."""
    mesh, limits = route.mesh, route.mesh.limits
    samples = _joined(mesh.samples, mesh.progress([mesh.opening]))
    positions, is_kept = route.positions(samples), np.arange(len(samples)) % 8 == 0
    is_kept |= np.linalg.norm(positions, axis=1) < limits.radius * (1 + _TELLING)
    if limits.cone:
        is_late = mesh.anomalies(samples) >= mesh.opening - 1e-9
        is_kept |= is_late & (limits.outside(positions) > -_TELLING * math.sin(limits.cone.half_angle))
        is_kept[is_late.argmax()] = True
    return samples[is_kept]


def _next(route: Route, guide: Path, trust: Array | float = 0.0) -> Route | None:
    """With what its duration shows of how the thrust that is needed falls with time."""
    found = solved(_moved_on(route), guide, route, trust)
    if not found or abs(longer := math.log(_seconds(found) / _seconds(route))) < 1e-5:
        return found
    power = math.log((1 + route.overload) / (1 + found.overload)) / longer
    if abs(longer) < 0.02:  # then the planes and the phases may have done more than the duration
        power = np.clip(power, route.mesh.power / 2, route.mesh.power * 3)
    return replace(found, mesh=replace(found.mesh, power=float(np.clip(power, 0.3, 30))))


def _is_hopeless(route: Route, past: list[Route]) -> bool:
    """Whether far more time has done next to nothing for a lack of thrust."""
    period, seconds = route.mesh.setting.motion.period, _seconds(route)
    sooner = [each.overload for each in past if seconds > max(2 * _seconds(each), _seconds(each) + period)]
    return bool(sooner) and route.overload > max(0.8 * sooner[-1], 0)


def _seconds(route: Route) -> float:
    return float(route.mesh.setting.motion.time_at(route.mesh.last))


def _ahead(route: Route, before: Route) -> Path:
    """The planes turn only a little in each round, so they are turned as far again."""
    return lambda progress: 2 * route.positions(progress) - before.positions(progress)


def _moved_on(route: Route) -> Mesh:
    """With the phases and the duration that the route counted on, and samples where it needs them."""
    mesh, motion, last = route.mesh, route.mesh.setting.motion, route.mesh.last
    if mesh.setting.last is None:
        seconds = np.clip(rank(route), 0.8 * _seconds(route), 1.25 * _seconds(route))
        last = float(motion.anomaly_at(min(seconds, MOST_ORBITS * motion.period)))
    phases = mesh.phases[0] + route.turns[0], mesh.phases[1] + route.turns[1]
    return with_samples(replace(mesh, last=last, phases=phases), _breaches(route)[0])


def _breaches(route: Route) -> tuple[Array, Mask]:
    """Where a sample is wanted, and whether a limit is broken there."""
    mesh, limits = route.mesh, route.mesh.limits
    places, depths = [np.zeros(0)], [np.zeros(0)]
    if limits.radius:
        near, distances = closest_passes(route.positions, mesh)
        places.append(near)
        depths.append(1 - distances / limits.radius)
    if limits.cone:
        opening, nodes = mesh.progress(mesh.opening), _scanned(mesh)
        worst, heights = scan.peaks(
            lambda at: limits.outside(route.positions(at)), np.r_[opening, nodes[nodes > opening]], 2
        )
        places.append(worst)
        depths.append(heights)
    where, depth = np.concatenate(places), np.concatenate(depths)
    is_wanted = (depth > 1e-7) & (where > 0) & (where < 1)
    return where[is_wanted], depth[is_wanted] > 3e-7


def _scanned(mesh: Mesh) -> Array:
    nodes = np.union1d(mesh.nodes, mesh.samples)
    return np.union1d(nodes, (nodes[1:] + nodes[:-1]) / 2)


def _wanted_nodes(route: Route, for_the_bound: bool = False) -> Array:
    """As progress, the most wanted first: where the primer shows that the mesh is in the way."""
    mesh, setting = route.mesh, route.mesh.setting
    size, grid = setting.primer_size(route.costates), mesh.anomalies(mesh.nodes)
    if setting.acceleration is None:
        places, heights = scan.peaks(size, mesh.anomalies(_scanned(mesh)), 2)
        has_few = np.count_nonzero(route.sizes > 1e-5 * route.delta_v) <= _FEW
        order = np.argsort(-heights)[: np.count_nonzero(heights > 1 + _LOSS * (0.05 if has_few else 3))]
        return mesh.progress(places[order])
    points, weights = quadrature(setting.motion, grid, 6)
    weights /= weights.sum(axis=1, keepdims=True)
    primers = setting.motion.primer(points, route.costates.at(points))
    level = float(setting.last is not None)
    could = (np.maximum(np.linalg.norm(primers, axis=2) - level, 0) * weights).sum(axis=1)
    does = np.maximum(np.linalg.norm(np.einsum("kp,kpi->ki", weights, primers), axis=1) - level, 0)
    # A step that is far from full thrust will not go to it for a small gain.
    used = route.sizes > 1e-6 * route.delta_v
    stakes = np.minimum(route.limits, np.where(used, 10 * route.sizes, 0.1 * route.delta_v))
    if for_the_bound:
        stakes = np.minimum(route.limits, route.delta_v)
    losses = (could - does) * stakes / (route.merit + 1e-300)
    order = np.argsort(-losses)
    left = losses.sum() - np.cumsum(losses[order]) + losses[order]  # with all before each one mended
    if losses.sum() < 2 * _LOSS:
        return np.zeros(0)
    steps = order[left > max(_LOSS, 0.05 * losses.sum())]
    return (mesh.nodes[steps, np.newaxis] + np.outer(np.diff(mesh.nodes)[steps], [1 / 3, 2 / 3])).ravel()


def _joined(places: Array, added: Array) -> Array:
    """Without those added that are all but there already."""
    added = np.unique(added)
    added = added[np.diff(added, prepend=-1) > 1e-8]
    beside = np.clip(np.searchsorted(places, added), 1, len(places) - 1)
    is_new = np.minimum(np.abs(added - places[beside - 1]), np.abs(places[beside] - added)) > 1e-8
    return np.union1d(places, added[is_new])
