"""The search for a campaign: how many missions, many independent starts, and a tournament among those.

Each stage is a fixed list of seeded runs, so the answer does not depend on where or in which order they are made.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rdvopt._clock import is_over
from rdvopt._problems.campaign import routes
from rdvopt._problems.campaign.annealing import Annealer, Run
from rdvopt._problems.campaign.brief import MOST_SPACECRAFT, NOTHING, Layout
from rdvopt._problems.campaign.promise import FRESH, most_promising, ranked
from rdvopt._progress import steps
from rdvopt._workers.executors import spread

_MOVES, _LARGE = 190, 130  # in a start, for each pair of objects; and the objects beyond which it grows linearly
_STARTS, _IN_A_ROUND, _FINISHED = 32, 8, 4  # runs, at an effort of one
_SIDE_BY_SIDE, _MOST_BATCHES = 4, 4
_COOLING, _FINISHING = (2.6, 0.55), (0.9, 0.1)
_REHEATS, _COOLED = (2.2, 1.5), 0.45  # in the first round and in the last
_LEFT_OUT, _LEFT_OUT_AGAIN = 0.3, 0.12
_PROBING = 0.2  # of a start's moves
_ROOMY = 1.3  # a first guess at the number of missions takes its legs to cost this many times the usual


@dataclass(frozen=True, eq=False)
class CampaignSearch:
    annealer: Annealer
    effort: float
    seed: tuple[int, ...]

    def best(self, earlier: Layout | None) -> Layout:
        count, found = self._taken_up(earlier) if earlier else self._probed()
        # A short run here loads the kernels and fills the table, for the workers to inherit. It also is an answer.
        found.append(self.annealer(self._start((0,), count, _PROBING)))
        starts = self._share(_STARTS)
        for batch in np.array_split(range(starts), min(starts // _SIDE_BY_SIDE, _MOST_BATCHES)):
            counts = itertools.cycle([count, self._rival_of(count, found), count])
            found += self._all("Starting afresh", (self._start((1, k), next(counts)) for k in batch.tolist()))
            count = next((len(each.routes) for each in most_promising(self.annealer, found)), count)
        return self.finished([*found, *self._tournament(found, starts // 2)], 4, {})

    def finished(self, found: list[Layout], stage: int, factors: Mapping[tuple[int, int], float]) -> Layout:
        """On finer grids."""
        for level, share in ((1, 0.6), (2, 0.1)):
            best = [each for each in ranked(found) if each.routes][:_FINISHED]
            cooling = _FINISHING[0] / level, _FINISHING[1] / level
            like = Run((stage, level), 0, self._moves(share), cooling, 0, level, factors=factors)
            finer = self._all("Finishing on a finer grid", self._again(best, self._share(_FINISHED), like))
            found = finer if factors and ranked(finer)[0].routes else [*finer, *found]
        return ranked(found)[0]

    def _tournament(self, entrants: list[Layout], places: int) -> Iterator[Layout]:
        """Each round reheats those that have a place, and then halves the places. It gives all that it finds.

        A start shows only roughly what its layout is worth. Each entrant goes on as the best of its own reheats, so
        that an early leader's descendants do not take every place.
        """
        rounds = np.linspace((_REHEATS[0], FRESH), (_REHEATS[1], 1.0), places.bit_length())
        for stage, (heat, remaining) in enumerate(rounds.tolist()):
            promising = most_promising(self.annealer, entrants, remaining)
            leader = ranked(promising)[:1]
            entrants = [*leader, *(each for each in promising if each is not leader[0])][: places >> stage]
            like = Run((3, stage), 0, self._moves(1.0), (heat, _COOLED), _LEFT_OUT_AGAIN)
            runs = self._again(entrants, max(len(entrants), self._share(_IN_A_ROUND)), like)
            yield from (found := self._all("Reheating the best", runs))
            entrants = [ranked([each, *found[k :: len(entrants)]])[0] for k, each in enumerate(entrants)]

    @property
    def _objects(self) -> int:
        return int(np.count_nonzero(self.annealer.brief.values))

    def _share(self, runs: int) -> int:
        return max(round(runs * self.effort * min(_LARGE / self._objects, 1)), _SIDE_BY_SIDE)

    def _moves(self, share: float) -> int:
        """Below the least number of runs, less effort shortens each."""
        shortening = min(self.effort * min(_LARGE / self._objects, 1) * _STARTS / _SIDE_BY_SIDE / 2, 1)
        return max(int(share * shortening * _MOVES * self._objects * min(self._objects, _LARGE)), 5000)

    def _start(self, key: tuple[int, ...], missions: int, share: float = 1.0) -> Run:
        return Run((*self.seed, *key), missions, self._moves(share), _COOLING, _LEFT_OUT)

    def _again(self, layouts: list[Layout], count: int, like: Run) -> Iterator[Run]:
        """So many runs, from the layouts in turn."""
        for k, layout in zip(range(count), itertools.cycle(layouts)):
            yield like._replace(seed=(*self.seed, *like.seed, k), missions=len(layout.routes), layout=layout)

    def _all(self, description: str, runs: Iterable[Run]) -> list[Layout]:
        listed, found = [] if is_over() else list(runs), []
        with steps(description, len(listed)) as advance:
            for layout in spread(self.annealer, listed, is_long=bool(listed and listed[0].moves > 50_000)):
                found.append(layout)
                advance()
        return found or [NOTHING]

    def _taken_up(self, earlier: Layout) -> tuple[int, list[Layout]]:
        """On a grid, where its cost can be compared with the others'."""
        missions = len(earlier.routes)
        return missions, [self.annealer(Run(self.seed, missions, 0, _FINISHING, 0, level=1, layout=earlier))]

    def _probed(self) -> tuple[int, list[Layout]]:
        """The likeliest number of missions by short runs, and what those found."""
        if given := self.annealer.brief.spacecraft:
            return given, []
        count = self._usual_count()
        probes: dict[int, Layout] = {}
        self.annealer(self._start((0,), count, 0))
        while not is_over() and (new := [each for each in (count, *self._beside(count)) if each not in probes]):
            runs = (self._start((0, each), each, _PROBING) for each in new)
            probes |= zip(new, self._all("Choosing the number of missions", runs), strict=False)
            count = next((len(each.routes) for each in most_promising(self.annealer, probes.values())), min(probes))
        return count, list(probes.values())

    def _usual_count(self) -> int:
        """The best number of missions, if all were alike and their legs the usual."""

        def rank(count: int) -> tuple[bool, float]:
            usual = self.annealer.usual_mission(count, _ROOMY)
            return usual[routes.ROOM] <= 0, usual[routes.COST] * (1 if self.annealer.brief.is_largest else count)

        return min(np.unique(np.geomspace(1, self._most_missions, 60).round().astype(int)).tolist(), key=rank)

    def _rival_of(self, count: int, found: list[Layout]) -> int:
        """Fewer missions, which need a longer search to show their worth; or more, while so many leave objects over."""
        brief = self.annealer.brief
        if brief.spacecraft:
            return count
        covers = not brief.visits_all or any(len(each.routes) == count and not each.missed for each in found)
        return (min if covers else max)((count, *self._beside(count)))

    def _beside(self, count: int) -> list[int]:
        step = max(count // 10, 1)
        return [each for each in (count - step, count + step) if 1 <= each <= self._most_missions]

    @property
    def _most_missions(self) -> int:
        brief = self.annealer.brief
        apart = math.inf if brief.gap is None else brief.latest / (brief.gap + brief.rules.stay[0] + 1)
        return int(min(self._objects, MOST_SPACECRAFT, apart + 1))
