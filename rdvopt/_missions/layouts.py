"""Other ways to lay out the burns, for when constraints that a problem knows nothing of make its own choice dear.

The times are free in the model, so a layout has only to offer enough burns, near enough to where they are wanted.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from rdvopt._errors import InfeasibleError, NotConvergedError
from rdvopt._framework.result import Result, cost_of, is_amended
from rdvopt._missions.burns import Burns
from rdvopt._missions.linear import LinearTransfer

_MOST_ADDED = 40
_PATIENCE = 2  # a symmetric transfer gains nothing from one more burn, and much from two
_GAIN = 1e-4  # relative


class Layout(NamedTuple):
    """How a design's burns were laid out, and how the layouts before it fared.

    `own` is the problem's own choice. `split` divides its largest burns, `even` spreads more over the window,
    and `fewer` spreads fewer.
    `after`, `before` and `between` are the best burns that keep to the first or last time of an earlier answer.
    """

    kind: Literal["own", "split", "even", "fewer", "after", "before", "between"] = "own"
    added: int = 0
    best: tuple[bool, float] = (True, math.inf)  # whether it was unusable; and its violation, or else its cost
    stalls: int = 0

    def following(self, solution: Result) -> Iterator["Layout"]:
        """What to try after this one has given a solution."""
        is_unusable = not solution.status.usable
        score = (solution.violation or math.inf) if is_unusable else cost_of(solution)
        has_gained = (is_unusable, score + _GAIN * abs(score)) < self.best
        best = (is_unusable, score) if has_gained else self.best
        if self.kind == "own" or (self.kind in ("even", "fewer") and has_gained):
            yield from (Layout("after"), Layout("before"), Layout("between"))
        if self.kind == "own":
            yield from (Layout("split", 1, best), Layout("even", 2, best), Layout("fewer", -1, best))
        elif self.kind == "fewer" and (has_gained or is_unusable):
            yield Layout("fewer", self.added - 1, best)
        elif self.kind == "split" and (has_gained or self.stalls + 1 < _PATIENCE) and self.added < _MOST_ADDED:
            yield Layout("split", self.added + max(self.added // 2, 1), best, 0 if has_gained else self.stalls + 1)

    def laid_out(
        self, own: Burns, found: Burns, transfer: LinearTransfer, most: int | None = None, spacing: float = 0.0
    ) -> Burns | None:
        """From the problem's own burns and those of the last answer. None if that makes nothing new."""
        first, last = transfer.grid[[0, -1]]
        count = len(own.times) + self.added
        if self.kind == "split":
            if most and count > most:
                return None
            return own.split(_pieces(own, count), max(spacing, 1e-3 * (last - first) / count), first, last)
        if self.kind == "fewer" and count < 2:
            return None
        if self.kind in ("even", "fewer"):
            return transfer.least_effort(np.linspace(first, last, min(count, most or count)))
        used = found.merged(-1, 1e-4).times
        earliest = first if self.kind == "before" else used.min(initial=last)
        latest = last if self.kind == "after" else used.max(initial=first)
        is_narrower = np.array([earliest - first, last - latest]) > 1e-6 * (last - first)
        if latest <= earliest or is_narrower.sum() < (2 if self.kind == "between" else 1):
            return None
        inner = transfer.grid[(transfer.grid > earliest) & (transfer.grid < latest)]
        try:
            burns, _ = transfer.on(np.linspace(earliest, latest, max(len(inner), 20))).cheapest()
        except (InfeasibleError, NotConvergedError):
            return None
        return burns.padded(earliest, latest) if len(burns.times) <= (most or math.inf) else None


OWN = Layout()


def is_dear(solution: Result, delta_v: float, slack: float = 0.0) -> bool:
    """Whether what was added to a model may have cost its answer more than `delta_v`, or has left it with none.

    `slack` is the share by which `delta_v` is only rough.
    """
    if not is_amended(solution):
        return False
    found = solution.delta_v or solution.values.get("total_delta_v", 0)
    return not solution.status.usable or not 1 - _GAIN - slack < found / (delta_v or 1e-300) < 1 + _GAIN / 10 + slack


def _pieces(burns: Burns, count: int) -> list[int]:
    """For each burn, so that there are this many and the largest is least."""
    pieces = np.ones(len(burns.times), dtype=int)
    while pieces.sum() < count:
        pieces[np.argmax(burns.sizes / pieces)] += 1
    return pieces.tolist()
