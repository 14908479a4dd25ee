"""States over time, from any format: which arc holds an epoch, and the state there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._epochs import Epoch, epoch_at
from rdvopt._errors import InputError
from rdvopt._files.source import Faults, Reading, Request, Source
from rdvopt._models.catalog import Catalog
from rdvopt._models.elements import Elements
from rdvopt._models.kepler import coast
from rdvopt._models.provenance import UnreadColumn

_FURTHER_NODES = 3  # states that an interpolation uses on each side, beyond the two around its epoch
_ROUGH, _USELESS = 1e-6, 1e-3  # errors of an interpolation, as shares of the radius
_SAME_PLACE = 1e-7  # likewise, for the two states at a burn


class Sample(NamedTuple):
    state: Array
    seconds: float
    caveat: str = ""
    """Why it is not at the epoch wanted, or else how rough it is."""


class Motion(Protocol):
    """One object in a file."""

    centre: str | None
    frame: str | None
    columns: tuple[tuple[str, str], ...]
    unread: tuple[UnreadColumn, ...]
    notes: Sequence[str]

    def at(self, epoch: Epoch | None, mu: float) -> Sample:
        """The state at an epoch, or else the nearest; with no epoch, the first."""


class Arc(NamedTuple):
    """States with no burn between them. Those outside `first` to `last` serve only to interpolate."""

    times: Array
    states: Array
    first: float
    last: float


@dataclass
class Ephemeris:
    centre: str | None
    frame: str | None
    arcs: list[Arc]
    columns: tuple[tuple[str, str], ...] = ()
    unread: tuple[UnreadColumn, ...] = ()
    notes: Sequence[str] = ()

    def at(self, epoch: Epoch | None, mu: float) -> Sample:
        wanted = self.arcs[0].first if epoch is None else epoch.seconds
        arc = min(reversed(self.arcs), key=lambda each: max(each.first - wanted, wanted - each.last, 0))
        sample = _interpolated(arc, min(max(wanted, arc.first), arc.last), mu)
        if arc.first <= wanted <= arc.last or sum(len(each.times) for each in self.arcs) == 1:
            return sample
        return sample._replace(caveat=coverage([(each.first, each.last) for each in self.arcs], wanted))

    def rows_over(self, first: float, last: float) -> Array:
        """Of a time and a state, as far as it covers that span. Where two arcs meet, both have that time."""
        rows = [np.zeros((0, 7))]
        for arc, following in zip(self.arcs, [*(each.first for each in self.arcs[1:]), np.inf], strict=True):
            begins, ends = max(arc.first, first), min(arc.last, following, last)
            if begins < ends:
                inner = arc.times[(arc.times > begins) & (arc.times < ends)]
                times = np.r_[begins, inner[(inner > begins + 1e-3) & (inner < ends - 1e-3)], ends]
                rows.append(np.c_[times, states_along([arc], times)])
        return np.vstack(rows)


def coverage(spans: Sequence[tuple[float, float]], wanted: float) -> str:
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    return "it has a gap there" if first < wanted < last else f"it covers {epoch_at(first)} to {epoch_at(last)}"


def arcs_of(
    times: Array, states: Array, places: Sequence[str], usable: tuple[float, float] = (-np.inf, np.inf)
) -> list[Arc]:
    """A state that is repeated counts once. Two velocities at one time and place are a burn, which ends an arc."""
    steps, moves = np.diff(times), np.diff(states, axis=0)
    has_moved = np.linalg.norm(moves[:, :3], axis=1) > _SAME_PLACE * np.linalg.norm(states[1:, :3], axis=1)
    if (wrong := (steps < 0) | ((steps == 0) & has_moved)).any():
        raise InputError(f"{places[int(np.argmax(wrong)) + 1]}: its epoch is not later than the one before.")
    is_new = np.r_[True, (steps > 0) | moves.any(axis=1)]
    times, states = times[is_new], states[is_new]
    burns = np.flatnonzero(np.diff(times) == 0) + 1
    arcs = [
        Arc(own_times, own_states, max(own_times[0], usable[0]), min(own_times[-1], usable[1]))
        for own_times, own_states in zip(np.split(times, burns), np.split(states, burns), strict=True)
    ]
    if not (arcs := [arc for arc in arcs if arc.first <= arc.last]):
        raise InputError(f"{places[0]}: no state from here on lies within the USEABLE times.")
    return arcs


def moving_objects(format: str, objects: Mapping[str, Callable[[], Motion]], request: Request) -> Source:
    """A row for each object, which is not looked at unless it is chosen."""
    names = list(objects)

    def read(rows: Indices) -> Reading:
        chosen = {names[row]: objects[names[row]]() for row in rows.tolist()}
        motions = [chosen[names[row]] for row in rows.tolist()]
        for what in ("centre", "frame"):
            if len(kinds := sorted({str(getattr(each, what)).upper() for each in motions})) > 1:
                raise InputError(f"the {what} is {kinds[0]} for one object and {kinds[1]} for another. Select some.")
        body = request.body_about(motions[0].centre)
        samples = [each.at(request.date, body.mu) for each in motions]
        states, seconds = np.array([each.state for each in samples]), np.array([each.seconds for each in samples])
        elements = Elements.from_state(states[:, :3], states[:, 3:], body.mu)
        catalog = Catalog([names[row] for row in rows.tolist()], elements, seconds)
        reading = Reading(catalog, body, Faults(), motions[0].frame, states, seconds)
        reading.notes = [note for each in motions for note in each.notes]
        reading.columns, reading.unread = motions[0].columns, motions[0].unread
        for row, sample in enumerate(samples):
            _tell_of_a_miss(reading, row, sample, request)
        return reading

    def over(row: int, seconds: Array) -> Array:
        motion = objects[names[row]]()
        if isinstance(motion, Ephemeris):
            return motion.rows_over(*seconds[[0, -1]])
        samples = [motion.at(epoch_at(each), request.body_about(motion.centre).mu) for each in seconds.tolist()]
        return np.reshape([(each.seconds, *each.state) for each in samples if not each.caveat], (-1, 7))

    return Source(format, names, None, read, over=over)


def _tell_of_a_miss(reading: Reading, row: int, sample: Sample, request: Request) -> None:
    name = reading.catalog.names[row]
    if request.date is None or sample.seconds == request.date.seconds:
        if sample.caveat:
            reading.row_notes[row] = f"the state of {name!r} is rough: {sample.caveat}."
        return
    why = f", since {sample.caveat}" if sample.caveat else ""
    miss = f"{name!r} has no state at {request.date}{why}. The nearest is at {epoch_at(sample.seconds)}"
    if request.needs_date:
        reading.faults.add_each({row: f"{miss}."})
    elif sample.caveat:
        reading.row_notes[row] = f"{miss}, and that one is used."


def _interpolated(arc: Arc, time: float, mu: float) -> Sample:
    nearest = int(np.argmin(np.abs(arc.times - time)))
    if arc.times[nearest] == time:
        return Sample(arc.states[nearest], time)
    near = _nodes(arc.times, time)
    # The same nodes on the two-body orbit, where the answer is known, tell how good the polynomial is.
    position, velocity = np.split(arc.states[nearest], 2)
    conic = np.hstack(coast(position, velocity, np.r_[arc.times[near], time] - arc.times[nearest], mu))
    error = np.linalg.norm((_hermite(arc.times[near] - time, conic[:-1]) - conic[-1])[:3])
    if error > _USELESS * np.linalg.norm(position):
        return Sample(arc.states[nearest], arc.times[nearest], "its states are too far apart to interpolate")
    is_rough = error > _ROUGH * np.linalg.norm(position)
    caveat = f"its states are so far apart that it may be {error:.0f} m off" if is_rough else ""
    return Sample(_hermite(arc.times[near] - time, arc.states[near]), time, caveat)


def states_along(arcs: Sequence[Arc], times: Array) -> Array:
    """A row for each time, from the last arc that has begun by then."""
    which = np.maximum(np.searchsorted([arc.first for arc in arcs], times, "right") - 1, 0)
    states = np.empty((len(times), 6))
    for index in np.unique(which).tolist():
        arc, rows = arcs[index], np.flatnonzero(which == index)
        gaps, where = np.unique(
            np.searchsorted(arc.times, times[rows]).clip(1, len(arc.times) - 1), return_inverse=True
        )
        spans = np.array([_nodes(arc.times, arc.times[gap]).indices(len(arc.times))[:2] for gap in gaps])[where]
        for count in np.unique(np.diff(spans)).tolist():
            alike = np.diff(spans).ravel() == count
            nodes = spans[alike, :1] + np.arange(count)
            states[rows[alike]] = _hermite(arc.times[nodes] - times[rows[alike], np.newaxis], arc.states[nodes])
    return states


def _hermite(times: Array, states: Array) -> Array:
    """The state at time zero, by Newton's divided differences. Unlike SciPy's, it takes cases along leading axes."""
    nodes = np.repeat(times, 2, axis=-1)[..., np.newaxis]
    terms = np.repeat(states[..., :3], 2, axis=-2)
    terms[..., 2::2, :] = np.diff(states[..., :3], axis=-2) / np.diff(times)[..., np.newaxis]
    terms[..., 1::2, :] = states[..., 3:]
    for order in range(2, nodes.shape[-2]):
        terms[..., order:, :] = np.diff(terms[..., order - 1 :, :], axis=-2) / (
            nodes[..., order:, :] - nodes[..., :-order, :]
        )
    position = velocity = np.zeros(3)
    for order in reversed(range(nodes.shape[-2])):
        velocity = position - nodes[..., order, :] * velocity
        position = terms[..., order, :] - nodes[..., order, :] * position
    return np.concatenate([position, velocity], axis=-1)


def _nodes(times: Array, wanted: float) -> slice:
    """The states around a time. Much closer ones, as around a burn, would make a polynomial swing."""
    gap = int(np.searchsorted(times, wanted)) - 1
    sides = times[max(gap - _FURTHER_NODES, 0) : gap + 1][::-1], times[gap + 1 : gap + 2 + _FURTHER_NODES]
    before, after = (
        int(np.cumprod(np.abs(np.diff(side)) >= (times[gap + 1] - times[gap]) / 3).sum()) for side in sides
    )
    return slice(gap - before, gap + after + 2)
