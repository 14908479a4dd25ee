"""The best transfer by the secular model, brought to agree with the true motion."""

import numpy as np

from rdvopt._clock import is_over
from rdvopt._missions.transfer.calibration import calibrated, flown, secular_of
from rdvopt._missions.transfer.laps import LARGE, Drift, best_burns, bettered
from rdvopt._missions.transfer.polishing import Candidate, adjusted, simplified, whitening_of
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.elements import Elements

_FEW, _ROUND = 8, 0.1  # revolutions, and an eccentricity
_SEARCHES, _ROUNDS = 2, 10
_AGREED, _MISLED = 1e-6, 0.02  # misses, as shares of the delta-v
_NEGLIGIBLE = 3e-3  # a burn, likewise
_LEVEL, _FLAT = 1e-7, 5e-5  # what fewer burns may cost: where the model is exact, and where it is not


def is_better_by_angle(transfer: Transfer, rules: Rules) -> bool:
    """All but a small manoeuvre in a few disturbed, eccentric orbits: by time that is exact, and nearly linear too."""
    if rules.has_free_injection:
        return False
    if not transfer.motion.is_disturbed:
        return True
    start, mu = transfer.start, transfer.motion.body.mu
    is_round = Elements.from_state(start[:3], start[3:], mu).eccentricity < _ROUND
    is_large = transfer.delta_v > LARGE * np.linalg.norm(start[3:])
    has_more_rules = transfer.has_free_phase or rules.pauses or rules.min_burn or not transfer.tariff.is_plain
    return bool(is_round or is_large or has_more_rules or transfer.revolutions > _FEW)


@np.errstate(all="ignore")  # a trial's orbit may be open, which gives NaN
def best_transfer(coast: Transfer, rules: Rules, drift: Drift | None = None) -> Transfer | None:
    """None if the secular model does not suit it, or finds nothing."""
    transfer = None
    for _ in range(_SEARCHES):
        # The defect of the coast, and then of the first answer: a force such as drag may move the best burns.
        swept = calibrated(transfer or coast, 0.0)
        if transfer and (not swept or is_over() or _miss_of(swept) < _MISLED):
            break
        model = swept.model.for_any_burns() if swept else secular_of(coast)
        if not model or not (found := best_burns(model, rules, coast.has_free_phase, drift)):
            break
        transfer = flown(coast, simplified(found, rules, _FLAT if coast.motion.is_disturbed else _LEVEL))
        if not np.isfinite(transfer.misses()).all():
            return None
    return transfer and agreed(transfer, rules)


def agreed(transfer: Transfer, rules: Rules) -> Transfer:
    """Optimised again and again in the model, with the defect measured afresh each time."""
    best, least = transfer, np.inf
    for count in range(_ROUNDS if transfer.motion.is_disturbed or transfer.origin or transfer.destination else 0):
        if not (transfer.delta_v and (swept := calibrated(transfer, rules.floor, rules.min_periapsis))):
            break
        if (miss := max(_miss_of(swept), _depth_of(swept, rules))) < least:
            best, least = transfer, miss
        if miss < _AGREED or (count and is_over()):
            break
        found = adjusted(swept, rules, stiffness=min(1e-5 * 30**count, 1))
        if count < 2 and (other := _rearranged(found, rules)):
            found, least = other, np.inf
        transfer = flown(transfer, found)
    return best


def _rearranged(found: Candidate, rules: Rules) -> Candidate | None:
    """With other burns or fewer, if the defect has made those better."""
    found = found._replace(model=found.model.for_any_burns())
    other = bettered(found, rules)
    if other and other.cost < found.cost * (1 - 2 * _FLAT):
        return simplified(other, rules, _FLAT)
    fewer = simplified(found, rules, _FLAT) if found.burns.sizes.min() < _NEGLIGIBLE * found.cost else found
    return None if fewer is found else fewer


def _depth_of(swept: Candidate, rules: Rules) -> float:
    """How far it dips below the floor, as the share of its delta-v that would lift it."""
    depth = 1 - swept.model.outcome(swept.burns).lowest.value.min() / (rules.lowest or 1e-300)
    return max(depth - 1e-6, 0) * swept.model.speed / 4 / swept.burns.delta_v


def _miss_of(swept: Candidate) -> float:
    whitening = whitening_of(*swept)
    if whitening is None:
        return np.inf
    return float(np.linalg.norm(whitening @ swept.model.outcome(swept.burns).miss.value)) / (swept.burns.delta_v or 1.0)
