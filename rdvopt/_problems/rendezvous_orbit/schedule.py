"""When to burn, and where each spacecraft has to start, for the time-free cost to hold in finite time.

Section V.A of Venigalla & Scheeres. Every burn is at a node, and the periapses are at the ascending one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements, rtn_axes, true_anomaly
from rdvopt._models.secular import drift, secular_rates
from rdvopt._problems.plan import Check
from rdvopt._problems.rendezvous_orbit.fleet import elements_of


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row for each spacecraft. A phasing is the node, the argument of periapsis and the mean anomaly at time 0."""

    body: Body
    orbits: Array  # the shapes before, between and after the burns: (3, spacecraft, 3)
    times: Array  # of the two burns
    burns: Array  # radial, along-track, normal: (2, spacecraft, 3)
    phasing_before: Array
    phasing_after: Array

    @classmethod
    def between(cls, own: Array, common: Array, split: Array, body: Body, deploying: bool) -> "Schedule":
        """The fleet reaches the common orbit together or, if `deploying`, leaves it together."""
        common = np.broadcast_to(common, own.shape)
        before, after = (common, own) if deploying else (own, common)
        raising = after[:, 1] > before[:, 1]  # then the first burn is at periapsis, and otherwise at apoapsis
        turn = np.angle(np.exp(1j * (after[:, 2] - before[:, 2])))
        reach = np.maximum(before[:, 1], after[:, 1])
        transfer = np.column_stack([np.where(raising, before[:, 0], after[:, 0]), reach, before[:, 2] + split * turn])
        at_apoapsis = np.array([~raising, raising])
        flight = _node_to_node(transfer, at_apoapsis[1], body)

        # Those who join or leave the common orbit at its other apsis do so half an orbit later.
        joint = 0 if deploying else 1
        options = []
        for first_at_apoapsis in dict.fromkeys(at_apoapsis[joint].tolist()):
            later = at_apoapsis[joint] != first_at_apoapsis
            joining = later * _node_to_node(common[0], not first_at_apoapsis, body)
            times = np.array([joining, joining + flight] if deploying else [joining - flight, joining])
            options.append((times - times.min(), -times.min(), first_at_apoapsis))
        times, first_joining, first_at_apoapsis = min(options, key=lambda option: option[0].max())

        common_rates, transfer_rates, own_rates = (_rates(shape, body) for shape in (common, transfer, own))
        common_phasing = [0, 0, np.pi * first_at_apoapsis] - common_rates * first_joining
        common_phasing[:, 0] = 0  # which defines the x axis
        own_time = times[1 - joint]
        node = common_rates[:, 0] * times[joint] + transfer_rates[:, 0] * (own_time - times[joint])
        at_own_burn = np.column_stack([node, np.zeros_like(node), np.pi * at_apoapsis[1 - joint]])
        own_phasing = at_own_burn - own_rates * own_time[:, np.newaxis]
        burns = [
            _burn(before, transfer, split * turn, at_apoapsis[0], body),
            _burn(transfer, after, (1 - split) * turn, at_apoapsis[1], body),
        ]
        phasings = (common_phasing, own_phasing) if deploying else (own_phasing, common_phasing)
        return cls(body, np.array([before, transfer, after]), times, np.array(burns), *phasings)

    def check(self) -> Check:
        """Fly each spacecraft's state through its burns, and compare it with the orbit that it should then be on."""
        position, velocity = self._state(self.orbits[0], self.phasing_before)
        for coast, burn in zip(np.diff(self.times, axis=0, prepend=0), self.burns, strict=True):
            position, velocity = drift(position, velocity, coast, self.body)
            velocity = velocity + np.einsum("ki,kij->kj", burn, rtn_axes(position, velocity))
        wanted = drift(*self._state(self.orbits[2], self.phasing_after), self.times[1], self.body)
        misses = np.linalg.norm(np.subtract((position, velocity), wanted), axis=-1)

        # The schedule takes the apsides to stay on the line of nodes, and J2 turns them off it.
        turned = np.abs(_rates(self.orbits, self.body)[..., 1]).max(axis=0) * self.times.max()
        eccentricity = elements_of(self.orbits).eccentricity.max(axis=0)
        allowed = 1e-8 / (1 - eccentricity) + 4 * turned * (eccentricity + turned)
        passed = bool((misses <= allowed * np.linalg.norm(wanted, axis=-1) / (1 - eccentricity)).all())
        return Check(
            passed=passed,
            method="flown with the secular drift of J2" if self.body.j2 else "flown in two-body motion",
            position_miss=misses[0].max(),
            velocity_miss=misses[1].max(),
            fault=None if passed else f"a spacecraft ends {misses[0].max():.4g} m from where it should be.",
        )

    def _state(self, shapes: Array, phasing: Array) -> tuple[Array, Array]:
        shape = elements_of(shapes)
        anomaly = true_anomaly(phasing[:, 2], shape.eccentricity)
        return Elements(*shape[:3], phasing[:, 0], phasing[:, 1], anomaly).state(self.body.mu)


def _rates(shapes: Array, body: Body) -> Array:
    return np.stack(secular_rates(elements_of(shapes), body), axis=-1)


def _node_to_node(shapes: Array, to_apoapsis: Any, body: Body) -> Array:
    """Half a period (Eqs 22, 28), less the time that the turning of the apsides saves on the way to the node."""
    elements = elements_of(shapes)
    rates, e = secular_rates(elements, body), elements.eccentricity
    anomaly_rate = rates.mean_anomaly * np.where(to_apoapsis, 1 - e, 1 + e) ** 2 / (1 - e**2) ** 1.5
    return np.pi / rates.mean_anomaly * anomaly_rate / (anomaly_rate + rates.argument_of_periapsis)


def _burn(before: Array, after: Array, turn: Array, at_apoapsis: Array, body: Body) -> Array:
    radius = np.where(at_apoapsis, before[:, 1], before[:, 0])
    old, new = (np.sqrt(body.mu * elements_of(shape).semilatus_rectum) / radius for shape in (before, after))
    normal = new * np.sin(turn) * np.where(at_apoapsis, -1, 1)
    return np.column_stack([np.zeros_like(old), new * np.cos(turn) - old, normal])
