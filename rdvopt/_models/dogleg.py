"""The time-free two-burn transfer between orbits whose apsides lie on a shared line of nodes.

Venigalla & Scheeres (2020), Eqs 4 to 15. Their two orders of burns are one transfer flown either way: the apoapsis
moves by a burn at the periapsis of the lower-reaching orbit, and the periapsis by a burn at the higher apoapsis.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi

from rdvopt._arrays import Expression
from rdvopt._native.kernel import kernel
from rdvopt._native.symbols import frozen

_TINY = 1e-30  # keeps 0/0 and the slope of sqrt(0) out, where two orbits share an apsis
_WORTH_A_STEP = 1e-3  # m/s
NEWTON_STEPS = 12  # most pairs need three; the hardest, where two roots meet, are then within 1e-7 m/s


class Dogleg(NamedTuple):
    """A time-free transfer by two burns.

    Attributes:
        delta_v: The total, in m/s.
        first_burn: Its size, in m/s.
        second_burn: Likewise.
        split: The share of the plane change that the first makes.
    """

    delta_v: Expression
    first_burn: Expression
    second_burn: Expression
    split: Expression


class _Burn(NamedTuple):
    """A burn at an apsis, which moves the opposite apsis and may turn the plane, by the speeds before and after.

    Square roots and divisions are what a transfer costs to compute, so these are all squares of speeds.
    """

    slow: Expression
    fast: Expression
    product: Expression  # of the speeds
    difference: Expression  # fast - slow
    change: Expression  # the square of the difference of the speeds

    @classmethod
    def at(cls, radius: Expression, middle: Expression, gap: Expression, mu: Expression) -> "_Burn":
        """The burn at `radius` that moves the other apsis between `middle - gap/2` and `middle + gap/2`."""
        near, far = middle - gap * 0.5, middle + gap * 0.5
        common = 2 * mu / (radius * (radius + near) * (radius + far))
        slow, fast = common * near * (radius + far), common * far * (radius + near)
        product, difference = casadi.sqrt(slow * fast), common * radius * gap
        return cls(slow, fast, product, difference, difference**2 / (slow + fast + 2 * product) + _TINY)

    def size(self, sine: Expression, cosine: Expression) -> Expression:
        return casadi.sqrt(self.change + self.product * (sine**2 + (1 - cosine) ** 2))


def _best_turns(low: _Burn, high: _Burn, turn: Expression, steps: int) -> tuple[Any, Any, Expression]:
    """Sine and cosine of the cheapest turns at periapsis (`low`) and at apoapsis (`high`) that add up to `turn`.

    Eq 15 equates the two burns' marginal costs, and can have three roots. At the global minimum the periapsis burn
    is on the rising branch of its marginal cost, where that can be inverted in closed form. What is left is
    sin(low turn) * w = k * sin(high turn), with k fixed and w a smooth, growing function of the high turn. Newton's
    method descends to the largest w that fits, from the one for the whole turn, without a bracket or a branch.
    The third result is the angle of its last step.
    """
    sine, cosine = casadi.sin(turn), casadi.cos(turn)
    k = high.product * low.difference

    def terms(across: Expression, along: Expression, length: Expression) -> Iterator[tuple[Expression, Expression]]:
        """For the high turn of this vector: w's two terms times its length, and what their slopes go as."""
        for speed in (low.slow, low.fast):
            lateral, fall = casadi.fmax(speed - high.product, 0) * high.product, length - along
            square = speed * (high.change * length**2 + high.product * fall**2) + lateral * across**2
            yield low.product * casadi.sqrt(square), low.product**2 * (speed * high.product * fall + lateral * along)

    def newton_step(w: Expression) -> Expression:
        across, along = w * sine, k + w * cosine
        length = casadi.sqrt(across**2 + along**2)
        (first, first_slope), (second, second_slope) = terms(across, along, length)
        common = length**2 * first * second
        slope = k * sine * across * (first_slope * second + second_slope * first)
        return w - (w * length - first - second) * common / (length * common - slope)

    w = sum(term for term, _ in terms(sine, cosine, 1))
    for _ in range(steps - 1):
        w = newton_step(w)
    w, before = newton_step(frozen(w)), w  # the last step alone carries the derivatives of the implicit function
    scale = 1 / casadi.sqrt((w * sine) ** 2 + (k + w * cosine) ** 2)
    low_turn, high_turn = ((own * sine * scale, (other + own * cosine) * scale) for own, other in ((k, w), (w, k)))
    return low_turn, high_turn, k * sine * (before - w) * scale**2


def rounded_dogleg(
    start: Expression, end: Expression, mu: Expression, rounding: Expression = None, steps: int = NEWTON_STEPS
) -> tuple[Dogleg, Expression]:
    """The transfer between two (periapsis radius, apoapsis radius, inclination), and whether more steps would pay.

    The cost has a kink wherever the orbits share an apsis radius. A `rounding`, in metres, smooths them all by
    keeping the radii at least that far apart.
    """
    periapsis, apoapsis, rises = (start[0] + end[0]) * 0.5, (start[1] + end[1]) * 0.5, end[:2] - start[:2]
    if rounding is None:
        gaps, rising = casadi.fabs(rises), casadi.sign(rises[1])
    else:
        gaps = casadi.sqrt(rises**2 + rounding**2 + _TINY)
        rising = rises[1] / gaps[1]
    low = _Burn.at(periapsis - rising * rises[0] * 0.5, apoapsis, gaps[1], mu)
    high = _Burn.at(apoapsis + gaps[1] * 0.5, periapsis, gaps[0], mu)
    low_turn, high_turn, last_step = _best_turns(low, high, end[2] - start[2], steps)
    low_size, high_size = low.size(*low_turn), high.size(*high_turn)
    imbalance = low.product * low_turn[0] * high_size - high.product * high_turn[0] * low_size
    low_angle, high_angle = (casadi.fabs(casadi.atan2(*turn)) for turn in (low_turn, high_turn))
    low_share, low_first = low_angle / (low_angle + high_angle + _TINY), rises[1] > 0
    transfer = Dogleg(
        delta_v=low_size + high_size,
        first_burn=casadi.if_else(low_first, low_size, high_size),
        second_burn=casadi.if_else(low_first, high_size, low_size),
        split=casadi.if_else(low_first, low_share, 1 - low_share),
    )
    return transfer, casadi.fabs(imbalance * last_step) > _WORTH_A_STEP * low_size * high_size


@kernel(start=3, end=3)
def dogleg(start: Expression, end: Expression, mu: Expression) -> Dogleg:
    """The cheapest two-burn transfer between two (periapsis radius, apoapsis radius, inclination).

    Takes arrays of cases, or CasADi symbols, whose first and second derivatives are exact away from the kinks.
    """
    return rounded_dogleg(start, end, mu)[0]
