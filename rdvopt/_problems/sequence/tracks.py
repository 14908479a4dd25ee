"""A sequence's flight, for CCSDS files."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rdvopt._files.ccsds_out import Legs, Track
from rdvopt._framework.plan import Burn
from rdvopt._models.catalog import planets_in
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.mean_elements import under_j2
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.plan import Visit


def tracks_of(objects: Objects, visits: Sequence[Visit], burns: Sequence[Burn], name: str = "") -> list[Any]:
    rules, zero = objects.rules, objects.rules.window[0]
    if not zero.dated or len(visits) < 2 or any(burn.frame != "inertial" for burn in burns):
        return []
    if planets_in(objects.catalog) and not name:
        return list(_leg_by_leg(objects, visits, burns))
    if planets_in(objects.catalog) or objects.are_under_j2 or (rules.mass_per_visit and rules.specific_impulse):
        return [Legs(name or "1", [leg._replace(name=name or "1") for leg in _leg_by_leg(objects, visits, burns)])]
    since = visits[0].time
    start = np.concatenate(objects.catalog[visits[0].name].state(rules.body, zero + since))
    return [_track(name or "1", Dynamics(body=rules.body, epoch=zero + since), start, burns, since, visits[-1].time)]


def burns_by_leg(objects: Objects, visits: Sequence[Visit], burns: Sequence[Burn]) -> list[list[Burn]]:
    if objects.are_under_j2:
        legs = [getattr(burn, "leg", 0) - 1 for burn in burns]
        return [[burn for burn, own in zip(burns, legs, strict=True) if own == leg] for leg in range(len(visits) - 1)]
    each = 1 if objects.rules.encounter == "flyby" else 2
    return [list(burns[first : first + each]) for first in range(0, len(burns), each)]


def _leg_by_leg(objects: Objects, visits: Sequence[Visit], burns: Sequence[Burn]) -> Iterator[Track]:
    """An object that is visited moves in its own way, so each flight from a rendezvous is a track of its own."""
    rules, is_flyby = objects.rules, objects.rules.encounter == "flyby"
    for leg, own in enumerate([list(burns)] if is_flyby else burns_by_leg(objects, visits, burns)):
        origin, end = visits[leg], visits[-1 if is_flyby else leg + 1]
        leaves = origin.departure or 0.0
        epoch = rules.window[0] + leaves
        if objects.are_under_j2:
            dynamics = under_j2(rules.body).replace(epoch=epoch)
            start = objects.targets.state(objects.catalog.index(origin.name), leaves)
        else:
            dynamics = Dynamics(body=rules.body, epoch=epoch)
            start = np.concatenate(objects.catalog[origin.name].state(rules.body, epoch))
        yield _track(f"leg {leg + 1}", dynamics, start, own, leaves, end.time)


def _track(
    name: str, dynamics: Dynamics, start: np.ndarray, burns: Sequence[Burn], since: float, until: float
) -> Track:
    masses = []
    if burns and (first := getattr(burns[0], "mass", None)):
        masses = (first - np.cumsum([0, *(getattr(burn, "propellant", 0) for burn in burns)])).tolist()
    own = [(min(max(burn.time - since, 0), until - since), np.array(burn.delta_v)) for burn in burns]
    return Track(name, dynamics, start, own, until - since, masses)
