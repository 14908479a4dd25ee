"""Problem classes by the name that scenarios and results know them by."""

import importlib.metadata
from collections.abc import Iterable
from typing import Any

from rdvopt._errors import InputError, suggest
from rdvopt._inputs import scenario_name

BUILT_IN = (
    "rendezvous-orbit",
    "sequence",
    "tour",
    "relative-transfer",
    "formation",
    "safe-approach",
    "low-thrust",
    "campaign",
)
_LATER = ("low-thrust", "campaign")  # users' classes may have had these names first
_classes: dict[str, Any] = {}


def register(cls: type, name: str | None) -> str:
    """Know a class by the given name, or else by its own in kebab case, and return that name."""
    chosen = name or scenario_name(cls)
    if chosen in BUILT_IN and not cls.__module__.startswith("rdvopt."):
        if name and name not in _LATER:
            raise InputError(f"The name {name!r} belongs to a built-in problem; choose another.")
        chosen = f"{cls.__module__}.{chosen}"
    _classes[chosen] = cls
    return chosen


def load_built_in(names: Iterable[str] = BUILT_IN) -> None:
    for name in names:
        importlib.import_module(f"rdvopt._problems.{name.replace('-', '_')}.problem")


def load_plans() -> None:
    """Every class of plan that a stored result can hold."""
    load_built_in()
    for module in ("flight.plan", "flight.transfers", "phase.plan"):
        importlib.import_module(f"rdvopt._missions.{module}")


def find(name: str) -> Any:
    if name in BUILT_IN:
        load_built_in([name])
    if name not in _classes:  # only what an installed package offers under this very name is imported
        for offered in importlib.metadata.entry_points(group="rdvopt.problems", name=name):
            _classes[name] = offered.load()
    if name not in _classes:
        advice = suggest(name, sorted({*BUILT_IN, *_classes}))
        raise InputError(f"problem: there is no problem {name!r}. {advice} A class of your own needs --load.")
    return _classes[name]
