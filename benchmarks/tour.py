"""The tour's search against the same beam search with every asteroid priced at every step."""

import numpy as np

import rdvopt
from benchmarks.measure import data_file, faster, memory, peak_megabytes, seconds
from rdvopt._problems.tour.beam import Search

WIDTH = 300


def search(problem, **options):
    steps = Search(problem, problem._timed, problem._start_row, problem.visits, **options)
    beam = steps.first_beam()
    for _ in range(problem.visits - 1):
        beam = steps.extended(beam, WIDTH, np.inf)
    found.append(beam.cost[0])


if file := data_file("asteroids/gtoc7_main_belt.csv"):
    fields = {"start": "381", "visits": 10, "window": ["MJD 61000", "MJD 64240"], "flight_time": ["60 d", "360 d"]}
    tour, found = rdvopt.Tour(catalog={"file": file, "exclude": ["0"]}, **fields), []
    tour.solve()
    memory("ten of 16,256 asteroids", peak_megabytes(), 1000)
    ours = seconds(tour.replace(beam_width=WIDTH).solve, 2)
    search(tour)
    theirs = seconds(lambda: search(tour, shortlisted=len(tour.catalog)), 1, warm_up=False)
    assert found[0] == found[1]
    faster(f"the whole solve at width {WIDTH}", ours, "a search that prices every asteroid", theirs, 5)
