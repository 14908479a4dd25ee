"""The tour's search against the same beam search with every asteroid priced at every step."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import rdvopt
from benchmarks.measure import data_file, faster, memory, one_core, peak_megabytes, seconds
from rdvopt._native.loops import thread_count
from rdvopt._problems.tour import beam

WIDTH = 1000


def every_asteroid(leaving, excess, flight_time, targets, mu, flyby, count):
    """In place of the shortlist: the native Lambert kernel on the whole catalogue, on all cores."""

    def cheapest(row):
        costs = beam.tour_pricer(False)(leaving[row], excess[row], targets, flight_time[row], mu, 0, 0, flyby)[0]
        return np.argpartition(costs, count)[:count]

    return np.array(list(pool.map(cheapest, range(len(leaving)))))


def search():
    steps = beam.BeamSearch(tour, tour._timed, tour._start_row, tour.visits)
    tours = steps.first_beam()
    for _ in range(tour.visits - 1):
        tours = steps.extended(tours, WIDTH, np.inf)
    found.append(tours.cost[0])


if file := data_file("asteroids/gtoc7_main_belt.csv"):
    fields = {"start": "381", "visits": 10, "window": ["MJD 61000", "MJD 64240"], "flight_time": ["60 d", "360 d"]}
    tour, found = rdvopt.Tour(catalog={"file": file, "exclude": ["0"]}, beam_width=WIDTH, **fields), []
    ours = seconds(tour.solve, 2)
    memory("ten of 16,256 asteroids", peak_megabytes(), 1000)
    search()
    beam.shortlist = every_asteroid
    with ThreadPoolExecutor(thread_count()) as pool, one_core():
        theirs = seconds(search, 1, warm_up=False)
    assert found[0] == found[1]
    faster(f"the whole solve at width {WIDTH}", ours, "a search that prices every asteroid", theirs, 5)
