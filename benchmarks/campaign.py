"""How a campaign's time and memory grow with its catalogue. The debris is made up, and the legs are not flown."""

import time

import numpy as np

import rdvopt
from benchmarks.measure import memory, peak_megabytes, within
from rdvopt._problems.campaign.search import CampaignSearch
from rdvopt.units import day, deg, km


def searched(count):
    """With a spacecraft for each 20 objects."""
    random = np.random.default_rng(0)
    ranges = (7000 * km, 7200 * km), (0, 0.01), (97 * deg, 99.5 * deg), (0, 360 * deg), (0, 360 * deg), (0, 360 * deg)
    elements = rdvopt.Elements(*(random.uniform(*each, count) for each in ranges))
    catalog = rdvopt.Catalog([str(row) for row in range(count)], elements, 0.0, dated=False)
    fields = {"window": (0, 720 * day), "stay": 5 * day, "flight_time": (1 * day, 25 * day), "initial_wait": True}
    problem = rdvopt.Campaign(
        catalog=catalog, body="earth", legs="j2", target_motion="secular", spacecraft=count // 20, **fields
    )
    began = time.perf_counter()
    layout = CampaignSearch(problem._annealer, 0.1, (0,)).best(None)
    print(f"  {count} objects: {layout.missed:.0f} left over, {layout.cost / count:.0f} m/s each", flush=True)
    return time.perf_counter() - began


searched(20)
hundred, thousand = searched(100), searched(1000)
within("the search among 1,000 objects, at an effort of 0.1", thousand, "that among 100", hundred, 15)
memory("its peak", peak_megabytes(), 1500)
