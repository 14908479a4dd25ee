"""The search for a campaign: how many missions, many independent starts, and then more work on the best of them.

Each stage is a fixed list of seeded runs, so the answer does not depend on where or in which order they are made.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from rdvopt._clock import is_over
from rdvopt._problems.campaign import routes
from rdvopt._problems.campaign.annealing import Annealer, Run
from rdvopt._problems.campaign.brief import NOTHING, Layout
from rdvopt._progress import steps
from rdvopt._workers.executors import spread

_MOVES, _LARGE = 130, 130  # in a start, for each pair of objects; and the objects beyond which it grows linearly
_STARTS, _REHEATS, _FINISHED = 36, 24, 4  # at an effort of one
_SIDE_BY_SIDE = 4
_COOLING, _REHEATING, _FINISHING = (2.6, 0.55), (1.8, 0.45), (0.9, 0.1)
_LEFT_OUT, _LEFT_OUT_AGAIN = 0.3, 0.12
_PROBING = 0.3  # of a start's moves
_ROOMY = 1.3  # a first guess at the number of missions takes its legs to cost this many times the usual


@dataclass(frozen=True, eq=False)
class CampaignSearch:
    annealer: Annealer
    effort: float
    seed: tuple[int, ...]

    def best(self, earlier: Layout | None) -> Layout:
        counts, probes = self._taken_up(earlier) if earlier else self._counts()
        # A short run here loads the kernels and fills the table, for the workers to inherit. It also is an answer.
        found = [self.annealer(self._start((0,), counts[0], _PROBING)), *probes]
        starts = self._share(_STARTS)
        for stage, runs in enumerate((starts // 3, starts - starts // 3), start=1):
            found += self._all(
                "Starting afresh", (self._start((stage, k), counts[k % len(counts)]) for k in range(runs))
            )
            counts = [len(_ranked(found)[0].routes) or counts[0]]
        for stage in range(math.ceil(self._share(_REHEATS) / _SIDE_BY_SIDE)):
            found += self._all(
                "Reheating the best", self._again(found, (3, stage), _REHEATING, _LEFT_OUT_AGAIN, 0, 1.0)
            )
        return self.finished(found, 4, {})

    def finished(self, found: list[Layout], stage: int, factors: Mapping[tuple[int, int], float]) -> Layout:
        """On finer grids."""
        for level, share in ((1, 0.6), (2, 0.15)):
            runs = self._again(found, (stage, level), tuple(each / level for each in _FINISHING), 0, level, share)
            finer = self._all("Finishing on a finer grid", (each._replace(factors=factors) for each in runs))
            found = finer if factors and _ranked(finer)[0].routes else [*finer, *found]
        return _ranked(found)[0]

    @property
    def _objects(self) -> int:
        return int(np.count_nonzero(self.annealer.brief.values))

    def _share(self, runs: int) -> int:
        return max(round(runs * self.effort * min(_LARGE / self._objects, 1)), _SIDE_BY_SIDE)

    def _moves(self, share: float) -> int:
        """Below the least number of runs, less effort shortens each."""
        shortening = min(self.effort * min(_LARGE / self._objects, 1) * _STARTS / _SIDE_BY_SIDE, 1)
        return max(int(share * shortening * _MOVES * self._objects * min(self._objects, _LARGE)), 5000)

    def _start(self, key: tuple[int, ...], missions: int, share: float = 1.0) -> Run:
        return Run((*self.seed, *key), missions, self._moves(share), _COOLING, _LEFT_OUT)

    def _again(
        self,
        found: list[Layout],
        key: tuple[int, ...],
        temperatures: tuple[float, ...],
        left_out: float,
        level: int,
        share: float,
    ) -> Iterable[Run]:
        best = [each for each in _ranked(found) if each.routes][:_FINISHED]
        for k in range(_SIDE_BY_SIDE if best else 0):
            layout, cooling = best[k % len(best)], (temperatures[0], temperatures[1])
            yield Run((*self.seed, *key, k), len(layout.routes), self._moves(share), cooling, left_out, level, layout)

    def _all(self, description: str, runs: Iterable[Run]) -> list[Layout]:
        listed, found = [] if is_over() else list(runs), []
        with steps(description, len(listed)) as advance:
            for layout in spread(self.annealer, listed, is_long=bool(listed and listed[0].moves > 50_000)):
                found.append(layout)
                advance()
        return found or [NOTHING]

    def _taken_up(self, earlier: Layout) -> tuple[list[int], list[Layout]]:
        """On a grid, where its cost can be compared with the others'."""
        missions = len(earlier.routes)
        return [missions], [self.annealer(Run(self.seed, missions, 0, _FINISHING, 0, level=1, layout=earlier))]

    def _counts(self) -> tuple[list[int], list[Layout]]:
        """The likeliest number of missions, and the next lower, which short runs underrate; and what those found."""
        brief = self.annealer.brief
        if brief.spacecraft:
            return [brief.spacecraft], []
        apart = math.inf if brief.gap is None else brief.latest / (brief.gap + brief.rules.stay[0] + 1)
        most = int(min(self._objects, 500, apart + 1))
        tried = np.unique(np.geomspace(1, most, 60).round().astype(int)).tolist()
        usual = {count: self.annealer.usual_mission(count, _ROOMY) for count in tried}
        count = min(
            tried,
            key=lambda each: (
                usual[each][routes.ROOM] <= 0,
                usual[each][routes.COST] * (1 if brief.is_largest else each),
            ),
        )
        probes: dict[int, Layout] = {}
        self.annealer(self._start((0,), count, 0))
        while not is_over():
            step = max(count // 10, 1)
            if not (
                new := [
                    each for each in (count, count - step, count + step) if 1 <= each <= most and each not in probes
                ]
            ):
                break
            runs = (self._start((0, each), each, _PROBING) for each in new)
            probes |= zip(new, self._all("Choosing the number of missions", runs), strict=False)
            count = min(probes, key=lambda each: (probes[each].rank, each))
        return [count, *({max(count - max(count // 10, 1), 1)} - {count})], list(probes.values())


def _ranked(found: list[Layout]) -> list[Layout]:
    """Without those that have come to the same."""
    return sorted({each.rank: each for each in found}.values(), key=lambda each: each.rank)
