"""When to burn, and where each spacecraft has to start, for the time-free cost to hold in finite time.

Section V.A of Venigalla & Scheeres. Every burn is at a node, where the orbits before and after it have their apsides
in line. J2 turns that line a little off the node, so the burns move along the orbit and gain a small radial part.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Check
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements, true_anomaly
from rdvopt._models.local_frames import rtn_axes
from rdvopt._models.secular import drift, secular_rates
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
        common_rates, transfer_rates, own_rates = (_rates(shape, body) for shape in (common, transfer, own))

        # `joint` is the burn on the common orbit. Those who make it at the other apsis do so half an orbit later.
        joint, way = (0, 1) if deploying else (1, -1)
        options = []
        for first_apsis in dict.fromkeys(at_apoapsis[joint].tolist()):
            half_orbit = np.pi / (common_rates[:, 2] + common_rates[:, 1] * _lag(common, not first_apsis))
            joining = (at_apoapsis[joint] != first_apsis) * half_orbit
            lags, off_node = _lag(transfer, at_apoapsis), common_rates[:, 1] * joining
            sweep = np.pi + off_node * (lags[0] - lags[1])
            flight = way * sweep / (transfer_rates[:, 2] + transfer_rates[:, 1] * lags[1 - joint])
            options.append((np.array([joining, joining + flight]), first_apsis))
        (joining, parting), first_apsis = min(options, key=lambda option: np.ptp(option[0]))
        zero = min(joining.min(), parting.min())

        common_phasing = [0, 0, np.pi * first_apsis] + common_rates * zero
        common_phasing[:, 0] = 0  # which defines the x axis
        at_joining = common_phasing + common_rates * (joining - zero)[:, np.newaxis]
        at_parting = at_joining + transfer_rates * (parting - joining)[:, np.newaxis]
        at_parting[:, 2] = np.pi * at_apoapsis[1 - joint] - at_parting[:, 1] * _lag(own, at_apoapsis[1 - joint])
        own_phasing = at_parting - own_rates * (parting - zero)[:, np.newaxis]

        times, off_node = np.array([joining, parting])[::way] - zero, np.array([at_joining, at_parting])[::way, :, 1]
        burns = [
            _burn(before, transfer, split * turn, np.pi * at_apoapsis[0] - off_node[0], body),
            _burn(transfer, after, (1 - split) * turn, np.pi * at_apoapsis[1] - off_node[1], body),
        ]
        phasings = (common_phasing, own_phasing)[::way]
        return cls(body, np.array([before, transfer, after]), times, np.array(burns), *phasings)

    def check(self) -> Check:
        """Fly each spacecraft's state through its burns, and compare it with the orbit that it should then be on."""
        position, velocity = self._state(self.orbits[0], self.phasing_before)
        for coast, burn in zip(np.diff(self.times, axis=0, prepend=0), self.burns, strict=True):
            position, velocity = drift(position, velocity, coast, self.body)
            velocity = velocity + np.einsum("ki,kij->kj", burn, rtn_axes(position, velocity))
        wanted = drift(*self._state(self.orbits[2], self.phasing_after), self.times[1], self.body)
        misses = np.linalg.norm(np.subtract((position, velocity), wanted), axis=-1)

        # The schedule is of first order in the angle by which J2 turns the apsides.
        turned = np.abs(_rates(self.orbits, self.body)[..., 1]).max(axis=0) * self.times.max()
        eccentricity = elements_of(self.orbits).eccentricity.max(axis=0)
        allowed = 1e-8 / (1 - eccentricity) + 4 * turned**2 * (eccentricity + turned)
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


def _lag(shapes: Array, at_apoapsis: Any) -> Array:
    """The mean anomaly that passes for each radian of true anomaly, at an apsis."""
    e = elements_of(shapes).eccentricity
    return (1 - e**2) ** 1.5 / np.where(at_apoapsis, 1 - e, 1 + e) ** 2


def _burn(before: Array, after: Array, turn: Array, anomaly: Array, body: Body) -> Array:
    """At the node where both orbits have this true anomaly: near zero it is the ascending one."""

    def velocity(shapes: Array) -> Array:
        orbit = elements_of(shapes)
        parts = orbit.eccentricity * np.sin(anomaly), 1 + orbit.eccentricity * np.cos(anomaly)
        return np.sqrt(body.mu / orbit.semilatus_rectum) * np.array(parts)

    old, new = velocity(before), velocity(after)
    normal = new[1] * np.sin(turn) * np.sign(np.cos(anomaly))
    return np.column_stack([new[0] - old[0], new[1] * np.cos(turn) - old[1], normal])
