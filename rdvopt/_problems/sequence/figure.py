"""The path from above, or under J2 the objects' nodes; and the delta-v spent along the way."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdvopt._models.catalog import timed_elements
from rdvopt._models.elements import Elements
from rdvopt._models.kepler import kepler
from rdvopt._models.legs import LambertLegs, describer, pricer
from rdvopt._plots.figures import BLUE, GREY, ORANGE, RED
from rdvopt._problems.sequence.nodes import draw_nodes
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.plan import SequencePlan
from rdvopt._problems.sequence.timing import penalised_costs
from rdvopt._units import length_unit, time_unit

_MOST_LABELS = 25


def draw(objects: Objects, plan: SequencePlan, figure: Figure) -> None:
    """The objects may be more than those that it visits."""
    if objects.are_under_j2:
        nodes, budget = figure.subplots(1, 2, width_ratios=(1.4, 1))
        draw_nodes(objects, {"": plan.visits}, nodes)
    else:
        path, budget = figure.subplots(1, 2, width_ratios=(1, 1.15))
        _draw_path(objects, plan, path)
    _draw_budget(plan, budget)


def _draw_path(objects: Objects, plan: SequencePlan, path: Axes) -> None:
    problem, targets = objects.rules, objects.catalog[[visit.name for visit in plan.visits]]
    mu, visits, elements = problem.body.mu, plan.visits, targets.elements
    states = describer(LambertLegs)(timed_elements(targets, problem.window[0], "targets"), mu)
    length, length_name = length_unit(elements.periapsis_radius.max())

    # Seen from above the first orbit's plane if that is steep, and otherwise along the z axis.
    steep = abs(np.sin(elements.inclination[0])) > 0.5
    node = np.array(elements._replace(argument_of_periapsis=0.0, true_anomaly=0.0, eccentricity=0.0).state(mu))[:, 0]
    view = (node / np.linalg.norm(node, axis=1, keepdims=True) if steep else np.eye(3)[:2]).T / length
    for orbit in (each for each in np.transpose(elements) if each[1] < 1):
        ring = Elements(*orbit)._replace(true_anomaly=np.linspace(0, 2 * np.pi, 200)).state(mu)[0]
        path.plot(*(ring @ view).T, color=GREY, linewidth=0.3, alpha=0.5)
    for leg, (origin, target) in enumerate(itertools.pairwise(visits)):
        leaving, routes = origin.departure or 0.0, np.maximum(2 * target.revolutions - np.arange(2), 0)
        arcs = pricer(objects.arcs, bool(target.revolutions))(
            *states[leg : leg + 2], leaving, target.time - leaving, mu, routes
        )
        burn = arcs.departure[penalised_costs(arcs, problem).argmin()]
        position, velocity = kepler(states[leg, :3], states[leg, 3:], leaving, mu)
        times = np.linspace(0, target.time - leaving, 100 * (1 + target.revolutions))
        path.plot(*(kepler(position, velocity + burn, times, mu)[0] @ view).T, color=BLUE, linewidth=1.4)
        stay = kepler(states[leg, :3], states[leg, 3:], np.linspace(origin.time, leaving, 200), mu)[0]
        path.plot(*(stay @ view).T, color=ORANGE, linewidth=1.4)
    places = kepler(states[:, :3], states[:, 3:], [visit.time for visit in visits], mu)[0] @ view
    path.scatter(
        places[:, 0],
        places[:, 1],
        s=22,
        c=[RED] + [ORANGE] * (len(visits) - 1),
        edgecolors="black",
        linewidths=0.5,
        zorder=3,
    )
    path.plot(0, 0, "+", color="black")
    labels = ("toward the node", "in the first orbit's plane") if steep else "xy"
    path.set(aspect="equal", xlabel=f"{labels[0]} ({length_name})", ylabel=f"{labels[1]} ({length_name})")
    path.margins(0.1)
    for order, place in enumerate(places if len(visits) <= _MOST_LABELS else (), start=1):
        outward = place / (np.linalg.norm(place) or 1)
        path.annotate(str(order), place, xytext=10 * outward, textcoords="offset points", ha="center", va="center")


def _draw_budget(plan: SequencePlan, budget: Axes) -> None:
    visits = plan.visits
    unit, name = time_unit(visits[-1].time)
    burns = plan.burns or ()
    times = np.array([0, *(burn.time for burn in burns), visits[-1].time])
    spent = np.cumsum([0, *(burn.magnitude for burn in burns), 0])
    budget.step(times / unit, spent, where="post")
    budget.set(xlabel=f"time into the window ({name})", ylabel="delta-v spent (m/s)")
    budget.set_title(f"{len(visits)} visits for {plan.delta_v:.1f} m/s")
    budget.margins(0.08)
    room = 0.18 if max(len(visit.name) for visit in visits) < 8 else 0.75
    budget.set_xlim(np.array([-room, 1.04]) * times[-1] / unit)  # each label is to the left of its step
    budget.set_xticks([tick for tick in budget.get_xticks() if 0 <= tick <= budget.get_xlim()[1]])
    for order, visit in enumerate(visits if len(visits) <= _MOST_LABELS else ()):
        height = spent[np.searchsorted(times, visit.time + 1e-3) - 1]
        label = f"{order + 1}: {visit.name}"
        budget.annotate(
            label, (visit.time / unit, height), xytext=(0, 3), textcoords="offset points", size="small", ha="right"
        )
