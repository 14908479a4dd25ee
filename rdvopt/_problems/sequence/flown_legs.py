"""The legs under J2 that a problem has flown, and what they say of its estimate."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import regardless
from rdvopt._missions.targets import Targets
from rdvopt._missions.transfer import legs
from rdvopt._missions.transfer.laps import Drift
from rdvopt._missions.transfer.legs import Crossing, Flown
from rdvopt._missions.transfer.rules import Rules
from rdvopt._models.bodies import Body
from rdvopt._models.j2_legs import J2Legs
from rdvopt._models.legs import pricer
from rdvopt._native.loops import thread_count
from rdvopt._progress import steps
from rdvopt._units import day
from rdvopt._workers.executors import spread

_NEAR, _ALIKE = 1 * day, 0.5  # within which a flown leg speaks for others of its pair, and how much it does beyond
_UNFLYABLE = 4.0  # times its estimate
_SECONDS = 0.9  # about what a leg takes


class Asked(NamedTuple):
    origin: str
    target: str
    departure: float
    arrival: float


class Request(NamedTuple):
    """For a leg, with all that it takes to fly it anywhere."""

    asked: Asked
    crossing: Crossing
    estimate: Drift


def time_to_fly(count: int) -> float:
    return _SECONDS * count / min(thread_count(), count or 1)


def _fly(request: Request) -> Flown:
    return legs.solved(request.crossing, request.estimate)


class FlownLegs:
    def __init__(self, body: Body, rules: Rules) -> None:
        self._body, self._rules = body, rules
        self._flown: dict[Asked, Flown] = {}
        self._ratios: dict[tuple[str, str], list[tuple[float, float, float]]] = defaultdict(list)

    def requests(self, targets: Targets, departure: Array, arrival: Array) -> list[Request]:
        """For the legs from each target to the next."""
        described = targets.described
        first, second, _ = pricer(J2Legs, False)(
            described[:-1], described[1:], departure, arrival - departure, self._body.mu, 0
        )
        costs = np.linalg.norm([first, second], axis=2).sum(axis=0)
        return [
            Request(
                Asked(targets.names[leg], targets.names[leg + 1], leaves, arrives),
                Crossing(
                    self._body,
                    targets.state(leg, leaves),
                    targets.state(leg + 1, arrives),
                    arrives - leaves,
                    self._rules,
                ),
                Drift(first[leg, 0] + second[leg, 0], first[leg, 1], first[leg, 2], costs[leg]),
            )
            for leg, (leaves, arrives) in enumerate(zip(departure.tolist(), arrival.tolist(), strict=True))
        ]

    def fly(self, requests: Sequence[Request]) -> list[Flown]:
        """Whatever the clock says, since there is no plan without them."""
        new = [each for each in requests if each.asked not in self._flown]
        with regardless(), steps("Flying the legs", len(new)) as advance:
            for request, flown in zip(new, spread(_fly, new), strict=True):
                ratio = _UNFLYABLE if flown.fault else (flown.burns.delta_v + 1) / (request.estimate.cost + 1)
                self._flown[request.asked] = flown
                self._ratios[request.asked[:2]].append((request.asked.departure, request.asked.arrival, ratio))
                advance()
        return [self._flown[each.asked] for each in requests]

    def ratio(self, origin: str, target: str, departure: Any, arrival: Any) -> Any:
        """The true cost over the estimate, as far as the flown legs of this pair tell."""
        if not (known := self._ratios.get((origin, target))):
            return np.ones(np.broadcast_shapes(np.shape(departure), np.shape(arrival)))
        leaves, arrives, ratios = np.transpose(known)
        apart = np.hypot(np.subtract.outer(departure, leaves), np.subtract.outer(arrival, arrives))
        weights = (_NEAR / (apart + 1e-3)) ** 2
        afar = self.usual_ratio(origin, target)
        return (weights @ ratios + afar) / (weights.sum(axis=-1) + 1)

    def usual_ratio(self, origin: str, target: str) -> float:
        return 1 + _ALIKE * (float(np.median([ratio for _, _, ratio in self._ratios[origin, target]])) - 1)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return [pair for pair, known in self._ratios.items() if known]
