"""The time-free two-burn transfer between orbits whose apsides lie on a shared line of nodes.

Venigalla & Scheeres (2020), Eqs 4 to 15. Their two orders of burns are one transfer flown either way: the apoapsis
moves by a burn at the periapsis of the lower-reaching orbit, and the periapsis by a burn at the higher apoapsis.
"""

from typing import NamedTuple

import casadi

from rdvopt._arrays import Expression
from rdvopt._native.kernel import kernel
from rdvopt._native.symbols import frozen, newton_step

_TINY = 1e-100  # keeps 0/0 and the slope of sqrt(0) out, where two orbits share an apsis
NEWTON_STEPS = 12  # most pairs need three; the hardest, where two roots meet, are then within 1e-7 m/s


class Dogleg(NamedTuple):
    """A transfer's cost and its two burns, in m/s. `split` is the share of the plane change in the first."""

    delta_v: Expression
    first_burn: Expression
    second_burn: Expression
    split: Expression


class _Burn(NamedTuple):
    """A burn at an apsis, which moves the opposite apsis and may turn the plane."""

    slow: Expression
    fast: Expression
    change: Expression

    @classmethod
    def at(cls, radius: Expression, middle: Expression, gap: Expression, mu: Expression) -> "_Burn":
        """The burn at `radius` that moves the other apsis between `middle - gap/2` and `middle + gap/2`."""
        near, far = middle - gap / 2, middle + gap / 2
        common = 2 * mu / (radius * (radius + near) * (radius + far))
        slow, fast = casadi.sqrt(common * near * (radius + far)), casadi.sqrt(common * far * (radius + near))
        return cls(slow, fast, common * radius * gap / (slow + fast))  # fast - slow, without cancellation

    def size(self, sine: Expression, cosine: Expression) -> Expression:
        return casadi.sqrt(self.change**2 + self.slow * self.fast * (sine**2 + (1 - cosine) ** 2) + _TINY)


def _best_turns(low: _Burn, high: _Burn, turn: Expression, steps: int) -> list[tuple[Expression, Expression]]:
    """Sine and cosine of the cheapest turns at periapsis (`low`) and at apoapsis (`high`) that add up to `turn`.

    Eq 15 equates the two burns' marginal costs, and can have three roots. At the global minimum the periapsis burn
    is on the rising branch of its marginal cost, where that can be inverted in closed form. What is left is
    sin(low turn) * w = k * sin(high turn), with k fixed and w a smooth, growing function of the high turn. Newton's
    method descends to the largest w that fits, from the one for the whole turn, without a bracket or a branch.
    """
    sine, cosine = casadi.sin(turn), casadi.cos(turn)
    product = high.slow * high.fast
    k = product * low.change * (low.slow + low.fast) / (low.slow * low.fast)

    def turn_beside(own: Expression, other: Expression) -> tuple[Expression, Expression]:
        across, along = own * sine, other + own * cosine
        inverse_length = 1 / casadi.sqrt(across**2 + along**2)
        return across * inverse_length, along * inverse_length

    def w_for(sine: Expression, cosine: Expression) -> Expression:
        def root(speed: Expression) -> Expression:
            lateral = casadi.fmax(speed**2 - product, 0) * product * sine**2
            return casadi.sqrt(speed**2 * (high.change**2 + product * (1 - cosine) ** 2) + lateral + _TINY)

        return root(low.slow) + root(low.fast)

    def residual(w: Expression) -> Expression:
        return w - w_for(*turn_beside(w, k))

    w = w_for(sine, cosine)
    for _ in range(steps - 1):
        w = newton_step(residual, w)
    w = newton_step(residual, frozen(w))
    return [turn_beside(k, w), turn_beside(w, k)]


def rounded_dogleg(
    start: Expression, end: Expression, mu: Expression, rounding: Expression = 0, steps: int = NEWTON_STEPS
) -> Dogleg:
    """The transfer between two (periapsis radius, apoapsis radius, inclination).

    The cost has a kink wherever the orbits share an apsis radius. A positive `rounding`, in metres, smooths them
    all by keeping the radii at least that far apart.
    """
    periapsis, apoapsis = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
    periapsis_gap, apoapsis_gap = (casadi.sqrt((end[n] - start[n]) ** 2 + rounding**2 + _TINY) for n in (0, 1))
    rising = (end[1] - start[1]) / apoapsis_gap
    low = _Burn.at(periapsis - rising * (end[0] - start[0]) / 2, apoapsis, apoapsis_gap, mu)
    high = _Burn.at(apoapsis + apoapsis_gap / 2, periapsis, periapsis_gap, mu)
    low_turn, high_turn = _best_turns(low, high, end[2] - start[2], steps)
    low_size, high_size = low.size(*low_turn), high.size(*high_turn)
    low_angle, high_angle = (casadi.fabs(casadi.atan2(*turn)) for turn in (low_turn, high_turn))
    low_share = low_angle / (low_angle + high_angle + _TINY)
    low_first = end[1] > start[1]
    return Dogleg(
        delta_v=low_size + high_size,
        first_burn=casadi.if_else(low_first, low_size, high_size),
        second_burn=casadi.if_else(low_first, high_size, low_size),
        split=casadi.if_else(low_first, low_share, 1 - low_share),
    )


@kernel(start=3, end=3)
def dogleg(start: Expression, end: Expression, mu: Expression) -> Dogleg:
    """The cheapest two-burn transfer between two (periapsis radius, apoapsis radius, inclination).

    Takes arrays of cases, or CasADi symbols, whose first and second derivatives are exact away from the kinks.
    """
    return rounded_dogleg(start, end, mu)
