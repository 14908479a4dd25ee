"""The flights from above, their distance from the body, and the delta-v that they have spent."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.flight.path import Piecewise
from rdvopt._models.elements import Elements
from rdvopt._plots.figures import BLUE, GREEN, GREY, PURPLE, RED
from rdvopt._units import length_unit, time_unit

_COLOURS = (BLUE, GREEN, PURPLE, GREY)


def draw(flights: Mapping[str, tuple[Any, list[Piecewise]]], figure: Any) -> None:
    """Each flight is a plan, with its passages."""
    axes = figure.subplot_mosaic([["above", "height"], ["above", "spent"]], width_ratios=(1.1, 1))
    first = next(iter(flights.values()))[1][0]
    body, view = first.dynamics.body, _view(first)
    paths = {name: _sampled(*flight) for name, flight in flights.items()}
    farthest = max(np.linalg.norm(states[:, :3], axis=1).max() for _, states, _ in paths.values())
    length, length_name = length_unit(farthest)
    unit, unit_name = time_unit(max(plan.duration for plan, _ in flights.values()))
    ground = body.radius if farthest < 30 * body.radius else 0.0
    for number, (name, (times, states, spent)) in enumerate(paths.items()):
        plan, colour = flights[name][0], _COLOURS[number % len(_COLOURS)]
        is_on = np.searchsorted(np.ravel(plan.arcs), times, "right") % 2 | np.isin(times, np.ravel(plan.arcs))
        burns = np.searchsorted(times, [burn.time for burn in plan.burns or ()])
        heights = (np.linalg.norm(states[:, :3], axis=1) - ground) / length
        curves: dict[str, Any] = {
            "above": (states[:, :3] @ view / length).T,
            "height": (times / unit, heights),
            "spent": (times / unit, spent),
        }
        for panel, (x, y) in curves.items():
            axes[panel].plot(x, y, color=colour, linewidth=1, label=name)
            axes[panel].plot(x, np.where(is_on, y, np.nan), color=RED, linewidth=1.8)
            axes[panel].plot(x[burns], y[burns], "^", color=RED, mec="black", mew=0.5)
        for end, marker in ((0, "o"), (-1, "s")):
            axes["above"].plot(
                *curves["above"][:, end], marker, color=colour, mec="black", mew=0.5, zorder=1.5, markersize=8
            )
            axes["above"].plot(*(_ring(states[end], body.mu) @ view / length).T, color=GREY, linewidth=0.4, zorder=1)
    turn = np.linspace(0, 2 * np.pi, 100)
    axes["above"].fill(ground / length * np.cos(turn), ground / length * np.sin(turn), color="0.9", zorder=0)
    axes["above"].plot(0, 0, "+", color="black")
    labels = "xy" if view[2, 1] == 0 else ("toward the node", "in the first orbit's plane")
    axes["above"].set(aspect="equal", xlabel=f"{labels[0]} ({length_name})", ylabel=f"{labels[1]} ({length_name})")
    axes["height"].set(ylabel=f"{'altitude' if ground else 'distance'} ({length_name})")
    axes["spent"].set(xlabel=f"time into the window ({unit_name})", ylabel="delta-v spent (m/s)")
    axes["spent"].legend()
    title = [f"About {body.name}, from the circle to the square"]
    title += ["red is thrust"] * any(plan.arcs for plan, _ in flights.values())
    title += ["triangles are burns"] * any(plan.burns for plan, _ in flights.values())
    figure.suptitle("; ".join(title), size="medium")


def _sampled(plan: Any, passages: list[Piecewise]) -> tuple[Array, Array, Array]:
    """The times, the states and the delta-v by then. The time of a burn comes twice."""
    times, states, spent, thrusted = [], [], [], 0.0
    for flown in passages:
        own, switches = flown.passage, np.ravel(plan.arcs)
        times.append(np.union1d(flown.times(20), switches[(switches > own.start) & (switches < own.end)]))
        states.append(flown.at(times[-1]))
        gained = thrusted + (own.exhaust_velocity or 0) * np.log(own.mass / states[-1][:, 6])
        spent.append(gained + sum(burn.magnitude for burn in plan.burns or () if burn.time <= own.start))
        thrusted = gained[-1]
    return np.concatenate(times), np.vstack(states), np.concatenate(spent)


def _view(first: Piecewise) -> Array:
    """Two columns: along the z axis, or from above the first orbit if that is steep."""
    pole = np.cross(first.passage.position, first.passage.velocity)
    if abs(pole[2]) > 0.86 * np.linalg.norm(pole):
        return np.eye(3, 2)
    node = np.cross([0, 0, 1], pole)
    return np.column_stack([each / np.linalg.norm(each) for each in (node, np.cross(pole, node))])


def _ring(state: Array, mu: float) -> Array:
    orbit = Elements.from_state(state[:3], state[3:6], mu)
    return orbit._replace(true_anomaly=np.linspace(0, 2 * np.pi, 300 * (orbit.eccentricity < 0.97))).state(mu)[0]
