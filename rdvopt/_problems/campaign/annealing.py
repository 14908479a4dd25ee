"""One run of the annealing: its grid of dates, its cooling, and the prices of the objects that it leaves out."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._native.kernel import routine_of
from rdvopt._problems.campaign import layouts, moves, routes
from rdvopt._problems.campaign.brief import NOTHING, Brief, Layout
from rdvopt._problems.campaign.moves import Walk
from rdvopt._problems.campaign.routes import BAND, FIGURES, NOBODY, Board, Routes, Scratch
from rdvopt._problems.sequence.itinerary import first_wait_of, vehicle_of
from rdvopt._problems.tour.leg_table import DateGrid, LegTable, typical_period
from rdvopt._problems.tour.neighbours import Neighbours, cheapest_legs

_STEPS_PER_HOP, _STEPS_PER_PERIOD, _FINER = 3, 24, 3
_MOST_FLIGHTS, _MOST_NODES = 14, 3000  # on the first grid
_NEIGHBOURS = 24
_EPOCHS = 1500
_ATTEMPTS = 30  # at a first layout that keeps to the limits
_FIRST_PRICE, _MOST_PRICE, _ADAPTING = 5.0, 50.0, 0.02  # in units of what a visit usually costs; and for an epoch
_LAST_LEFT_OUT = 0.005
_WORTH = 1.5, 8.0  # of a visit of the mean value, in those units: at the start of a run, and at its end
_MARGIN = 0.01  # of the limits on a mission, for the estimate's error


class Run(NamedTuple):
    seed: tuple[int, ...]
    missions: int
    moves: int
    temperatures: tuple[float, float]
    """In units of what a visit usually costs."""
    left_out: float
    """The share of the time for which an object is at first meant to be."""
    level: int = 0
    """Of the grid: each is three times as fine as the one before."""
    layout: Layout | None = None
    """To start from."""
    factors: Mapping[tuple[int, int], float] = {}


class Annealer:
    """It can be sent to a worker, which makes its own tables."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem
        self._tables: dict[int, tuple[LegTable, LegTable, Neighbours]] = {}

    def __reduce__(self) -> Any:
        return Annealer, (self._problem,)

    @property
    def brief(self) -> Brief:
        return self._problem._brief

    def __call__(self, run: Run) -> Layout:
        random, board = np.random.default_rng(run.seed), self._board(run)
        state, scratch, walk = _arrays(board, run.missions, self._table(run.level)[2], self.brief.values)
        walk = walk._replace(hop=max(round(self._hop / board.prices.grid.step), board.prices.grid.shortest))
        walk.random[0] = random.integers(2**62)
        usual, unit = self.usual_mission(run.missions), self.usual_visit(run.missions)
        state.figures[:], state.scale[0] = usual, abs(usual[routes.COST]) or 1.0
        for _ in range(1 if run.layout else _ATTEMPTS):
            if run.layout:
                layouts.put(self.brief, board, state, run.layout)
            else:
                layouts.put_bare(board, state, walk, random)
            if moves.redated(board, state, scratch, walk):
                break
        else:
            return NOTHING
        prices = np.full(len(walk.values), _FIRST_PRICE * unit)
        worth = walk.values / (walk.values[walk.values > 0].mean())
        epochs = min(_EPOCHS, math.ceil(run.moves / 100))
        for progress in np.linspace(0, 1, epochs).tolist():
            if is_over():
                break
            if self.brief.visits_all:
                is_out = state.mission[: len(prices)] == NOBODY
                share = _between(max(run.left_out, _LAST_LEFT_OUT), _LAST_LEFT_OUT, progress)
                prices = np.minimum(
                    prices * np.exp(_ADAPTING * _EPOCHS / epochs * (is_out - share)), _MOST_PRICE * unit
                )
                walk.prices[:] = prices if run.left_out > _LAST_LEFT_OUT else _MOST_PRICE * unit
            else:
                walk.prices[:] = worth * unit * _between(*_WORTH, progress)
            if board.is_largest:
                state.scale[0] = max(state.figures[:, routes.COST].max(), abs(usual[routes.COST]) / 2) or 1.0
                moves.redated(board, state, scratch, walk)
            moves.anneal(board, state, scratch, walk, unit * _between(*run.temperatures, progress), run.moves // epochs)
        return layouts.best_of(board, walk)

    def grid(self, level: int) -> DateGrid:
        rules = self.brief.rules
        zero = first_wait_of(self.brief.rules)[0] - self.brief.rules.stay[0] * (not self.brief.is_launched)
        step = self._hop / _STEPS_PER_HOP
        if not self.brief.objects.are_under_j2:
            step = min(step, max(typical_period(self.brief.objects) / _STEPS_PER_PERIOD, self._hop / _MOST_FLIGHTS))
        first = DateGrid.of(rules, zero, self.brief.latest, max(step, (self.brief.latest - zero) / _MOST_NODES))
        grid = DateGrid.of(rules, zero, self.brief.latest, first.step / _FINER**level)
        longest = (first.shortest + min(first.flights, _MOST_FLIGHTS) - 1) * _FINER**level
        return grid._replace(flights=max(min(grid.flights, longest - grid.shortest + 1), 1))

    @functools.cached_property
    def usual_leg(self) -> float:
        table, _, near = self._table(0)
        cheapest = cheapest_legs(table, near).min(axis=2)
        return abs(float(np.median(cheapest[np.isfinite(cheapest)]))) if np.isfinite(cheapest).any() else 1.0

    def usual_visit(self, missions: int) -> float:
        """What it adds to the cost."""
        usual = self.usual_mission(missions)
        return max(usual[routes.BY_PRICE] * self.usual_leg + usual[routes.BY_VISIT], 1e-9)

    def usual_mission(self, missions: int, dearer: float = 1.0) -> Array:
        """The figures of one that has its share of the objects; with no room, if it breaks a limit."""
        board = self._board(Run((), 1, 0, (0, 0), 0))._replace(is_largest=False)
        legs = max(round(np.count_nonzero(self.brief.values) / missions) - board.is_launched + board.has_ends, 0)
        scratch, figures = _arrays(board, 1, self._table(0)[2], self.brief.values)[1], np.zeros(FIGURES)
        scratch.spent[:] = leg = dearer * self.usual_leg
        if not self.brief.visits_all:  # it makes only as many visits as it can
            while legs > 1 and not routes.appraise(board, scratch, legs, legs * leg, 0, 0, 1.0, figures):
                legs -= 1
        if not routes.appraise(
            board, scratch, legs, legs * leg, 0, round(legs * self._hop / board.prices.grid.step), 1.0, figures
        ):
            figures[routes.ROOM] = 0
        return figures

    @functools.cached_property
    def _hop(self) -> float:
        """About the longest that there is usually time for."""
        brief, (stay, _), (shortest, longest) = self.brief, self.brief.rules.stay, self.brief.rules.flight_time
        abreast = 1 if brief.gap is not None else brief.spacecraft or math.inf
        share = 1.3 * brief.latest * abreast / np.count_nonzero(brief.values) if brief.visits_all else math.inf
        return max(min(stay + longest, share, brief.latest / 3), stay + shortest)

    def _table(self, level: int) -> tuple[LegTable, LegTable, Neighbours]:
        if level not in self._tables:
            objects, grid = self.brief.objects, self.grid(level)
            prices = LegTable.of(objects, grid)
            among = np.flatnonzero(self.brief.values)
            near = Neighbours.of(objects, grid, _NEIGHBOURS, among)
            self._tables[level] = prices, LegTable.of(objects, grid, False) if objects.pricing else prices, near
        return self._tables[level]

    def _board(self, run: Run) -> Board:
        brief, (prices, delta_v, _), count = self.brief, self._table(run.level), len(self.brief.objects)
        grid, missions = prices.grid, range(run.missions)
        starts = [brief.start_of(each) for each in missions if brief.starts]
        arrivals = [*range(count), *(brief.end_of(each) for each in missions if brief.ends)]
        factors = np.ones((count, count), np.float32)
        for pair, factor in run.factors.items():
            factors[pair] = factor
        lead = grid.stay * (not brief.is_launched)  # from a mission's first node to its start
        windows = brief.objects.windows
        gap = -1 if brief.gap is None else max(math.ceil((brief.gap + grid.stay - lead) / grid.step - 1e-9), 0)
        tight = 1 - _MARGIN * brief.objects.are_under_j2
        vehicle = np.array(vehicle_of(brief.rules) or (0, 1, 0, 0, math.inf), float) * [1, 1, 1, 1, tight]
        return Board(
            prices=prices,
            delta_v=delta_v,
            factors=factors,
            rows=np.array([*arrivals, *starts]),
            within=np.vstack([grid.within(windows[arrivals]), grid.within(windows[starts], lead)]),
            opening=grid.within(np.array([brief.opening(0)]), lead)[0],
            first_start=len(arrivals),
            gap=gap,
            is_launched=brief.is_launched,
            has_ends=bool(brief.ends),
            cost=routine_of(brief.cost).address(1),
            vehicle=vehicle,
            budget=tight * brief.budget,
            is_largest=brief.is_largest,
        )


def _between(first: float, last: float, progress: float) -> float:
    return first * (last / first) ** progress


def _arrays(board: Board, missions: int, near: Neighbours, values: Array) -> tuple[Routes, Scratch, Walk]:
    count = len(board.rows)

    def whole(*shape: int) -> Any:
        return np.zeros(shape, np.intp)

    def bands(*shape: int) -> Any:
        return np.zeros((*shape, BAND), np.float32)

    longest = count + 3 * moves.LONGEST
    state = Routes(
        stops=whole(missions, longest),
        sizes=whole(missions),
        mission=whole(count) + NOBODY,
        place=whole(count),
        node=whole(count),
        left=whole(count),
        forward=bands(count),
        backward=bands(count),
        figures=np.zeros((missions, FIGURES)),
        scale=np.ones(1),
    )
    scratch = Scratch(
        forward=bands(count),
        node=whole(count),
        left=whole(count),
        figures=np.zeros((missions, FIGURES)),
        legs=bands(count, board.prices.grid.flights),
        tags=whole(count),
        bands=bands(4),
        tile=np.zeros(8),
        spent=np.zeros(longest),
    )
    walk = Walk(
        near=near,
        prices=np.zeros(len(values)),
        paid=np.zeros(1),
        values=values,
        hop=1,
        random=whole(1),
        splices=whole(3, moves.WIDTH),
        saved=whole(3, longest + 1),
        saved_nodes=whole(3, moves.LONGEST + 1),
        best=np.full(2, math.inf),
        best_stops=whole(missions, longest),
        best_sizes=whole(missions),
        best_nodes=whole(2, count),
    )
    return state, scratch, walk
