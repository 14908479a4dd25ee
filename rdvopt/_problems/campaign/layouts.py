"""Layouts, into the arrays of the annealing and out of them."""

import numpy as np

from rdvopt._problems.campaign.brief import Brief, Layout, Route
from rdvopt._problems.campaign.moves import Walk
from rdvopt._problems.campaign.routes import BAND, Board, Routes
from rdvopt._problems.sequence.retiming import Dates


def put(brief: Brief, board: Board, state: Routes, layout: Layout) -> None:
    """With each date at its nearest node."""
    grid = board.prices.grid
    for mission, route in enumerate(layout.routes):
        arrivals = route.arrivals
        arrivals[0] -= grid.stay * (not board.is_launched)
        nodes = np.round((arrivals - grid.zero) / grid.step).astype(int).tolist()
        _put_mission(board, state, mission, list(brief.visits_in(route)), nodes)


def put_bare(board: Board, state: Routes, walk: Walk, random: np.random.Generator) -> None:
    """Missions with no more stops than they must have, at random dates."""
    grid, missions, (opens, closes) = board.prices.grid, len(state.sizes), board.opening
    latest = max(min(closes, grid.nodes if board.is_launched else grid.nodes // 5), opens)
    nodes = random.integers(opens, latest + 1, missions)
    if board.gap >= 0:
        nodes = (np.arange(missions) + 0.4 * board.is_launched) * grid.nodes // missions
        nodes[0] = np.clip(nodes[0], opens, closes)
    is_free = walk.values > 0
    for mission, node in enumerate(nodes.astype(int).tolist()):
        visits = []
        if board.is_launched and not board.has_ends:
            first, last = board.within.T
            remoteness = np.abs(np.clip(node, first, last) - node) + np.where(first > last, 1e9, 0)
            visits = [int(np.where(is_free, remoteness // BAND + random.random(len(is_free)), np.inf).argmin())]
            is_free[visits] = False
        _put_mission(board, state, mission, visits, [node, node + walk.hop])
        for stop in state.stops[mission, : state.sizes[mission]]:
            state.node[stop] = np.clip(state.node[stop], *board.within[stop])


def _put_mission(board: Board, state: Routes, mission: int, visits: list[int], nodes: list[int]) -> None:
    """Between its given start and end. One that stays at a start to which it returns may lack the second node."""
    start = [] if board.is_launched else [board.first_start + mission]
    end = [len(board.prices.objects) + mission] if board.has_ends else []
    stops = [*start, *visits, *end]
    state.stops[mission, : len(stops)], state.sizes[mission] = stops, len(stops)
    state.node[stops] = [*nodes, nodes[-1] + board.prices.grid.shortest][: len(stops)]


def best_of(board: Board, walk: Walk) -> Layout:
    grid, found = board.prices.grid, []
    for own, size in zip(walk.best_stops, walk.best_sizes.tolist(), strict=True):
        stays_at_home = size == 2 and board.rows[own[0]] == board.rows[own[1]]
        stops = own[: 1 if stays_at_home else size]
        arrival, left = grid.arrival(walk.best_nodes[:, stops])
        start = float(arrival[0] + grid.stay * (not board.is_launched))
        found.append(Route(tuple(board.rows[stops].tolist()), start, Dates(left[1:] + grid.stay, arrival[1:])))
    missed, cost = walk.best.tolist()
    return Layout(missed, cost, tuple(found))
