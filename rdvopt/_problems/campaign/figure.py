"""The whole programme: who is where and when, and what each mission takes."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdvopt._problems.campaign.plan import CampaignPlan
from rdvopt._problems.sequence.nodes import colours_for, draw_nodes
from rdvopt._problems.sequence.objects import Objects
from rdvopt._units import time_unit

_MOST_LABELS = 40


def draw(objects: Objects, plan: CampaignPlan, figure: Figure) -> None:
    missions = plan.missions
    figure.set_size_inches(11, 7.5 if objects.are_under_j2 else 4.4)
    if objects.are_under_j2:
        panels = figure.subplot_mosaic([["nodes", "."], ["when", "cost"]], width_ratios=(4, 1), height_ratios=(3, 2))
        draw_nodes(objects, {each.name: each.visits for each in missions}, panels["nodes"])
        panels["when"].sharex(panels["nodes"])
    else:
        panels = figure.subplot_mosaic([["when", "cost"]], width_ratios=(4, 1))
    _draw_timeline(plan, panels["when"])
    panels["cost"].sharey(panels["when"])
    panels["cost"].barh(
        range(len(missions)), [each.delta_v for each in missions], 0.6, color=colours_for(len(missions))
    )
    panels["cost"].set_xlabel("delta-v (m/s)")
    panels["cost"].tick_params(labelleft=False)
    visits = sum(len(each.visits) for each in missions)
    figure.suptitle(f"{len(missions)} spacecraft, {visits} stops, {plan.delta_v:.0f} m/s")


def _draw_timeline(plan: CampaignPlan, axes: Axes) -> None:
    missions = plan.missions
    unit, name = time_unit(max(each.visits[-1].time for each in missions) or 1)
    is_labelled = sum(len(each.visits) for each in missions) <= _MOST_LABELS
    for row, (mission, colour) in enumerate(zip(missions, colours_for(len(missions)), strict=True)):
        times = [visit.time / unit for visit in mission.visits]
        axes.plot(times, [row] * len(times), "o-", color=colour, markersize=3.5, linewidth=1.2)
        for time, visit in zip(times, mission.visits, strict=True) if is_labelled else ():
            axes.annotate(visit.name, (time, row), xytext=(0, 5), textcoords="offset points", size="small", rotation=60)
    shown = range(0, len(missions), len(missions) // 20 + 1)
    axes.set_yticks(shown, [missions[row].name for row in shown])
    axes.set(xlabel=f"time into the window ({name})", ylabel="spacecraft", ylim=(len(missions) - 0.5, -0.8))
