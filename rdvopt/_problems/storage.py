"""Solutions as JSON, and back."""

import functools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pydantic
import pydantic_core

from rdvopt._errors import InputError, ModelError
from rdvopt._problems import registry
from rdvopt._problems.plan import Plan
from rdvopt._solvers.status import Status

FORMAT = 1
LISTING = "saved_files"
_VERDICT = ("status", "message", "objective", "solver")
_BY_NAME = ("values", "multipliers", "residuals")
_STATISTICS = ("violation", "stationarity", "evaluations", "iterations", "solve_time", "interrupted")
_OWN_KEYS = {"format", "problem", "inputs", "statistics", LISTING, *_VERDICT, *_BY_NAME}


@dataclass(frozen=True)
class StoredProblem:
    """A problem as a result holds it. The result opens even where the problem's class is not at hand."""

    _name: str
    inputs: dict[str, Any]

    @functools.cached_property
    def rebuilt(self) -> Any:
        return registry.find(self._name)(**self.inputs)

    @property
    def objective_unit(self) -> str:
        try:
            return self.rebuilt.objective_unit
        except InputError:
            return ""


def dumps(solution: Any, listing: dict[str, str] | None = None) -> str:
    """`listing` has the checksums of the files that are saved with it, by name."""
    _build_serializers(solution.plan)
    source, plan = solution._source, solution.plan.model_dump(mode="json", serialize_as_any=True)
    if clash := _OWN_KEYS & plan.keys():
        raise ModelError(f"A plan cannot have a field {min(clash)!r}: the result's JSON uses that key.")
    if plan["burns"] is None:
        del plan["burns"]
    document = {
        "format": FORMAT,
        "problem": source._name,
        **{key: getattr(solution, key) for key in _VERDICT},
        **plan,
        **{key: {name: np.asarray(each).tolist() for name, each in getattr(solution, key).items()} for key in _BY_NAME},
        "statistics": {key: getattr(solution, key) for key in _STATISTICS},
        "inputs": source.inputs if isinstance(source, StoredProblem) else source.model_dump(mode="json"),
        **({} if listing is None else {LISTING: listing}),
    }
    return pydantic_core.to_json(document, inf_nan_mode="null").decode()


def _build_serializers(value: object) -> None:
    """Classes are built when first used. In older pydantic, being dumped within another does not count as a use."""
    if isinstance(value, pydantic.BaseModel):
        type(value).model_rebuild()
        value = list(value.__dict__.values())
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ():
        _build_serializers(each)


def loads(text: str | bytes) -> dict[str, Any]:
    """The arguments of the Solution that a document describes."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not JSON: {error}.") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError("This JSON is not an rdvopt result: it has no key 'format'.")
    if document["format"] != FORMAT:
        raise InputError(f"The result has format {document['format']!r}, and this rdvopt reads {FORMAT}: upgrade it.")
    try:
        return _arguments(document)
    except KeyError as error:
        raise InputError(f"The result is damaged: it has no key {error}.") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"The result is damaged: {error}") from None


def _arguments(document: dict[str, Any]) -> dict[str, Any]:
    plan = {key: value for key, value in document.items() if key not in _OWN_KEYS}
    try:
        kind = registry.find(document["problem"])._plan_type() if plan.keys() - Plan.model_fields.keys() else Plan
    except InputError:
        kind = Plan
    return {
        "_source": StoredProblem(document["problem"], dict(document["inputs"])),
        **{key: document[key] for key in _VERDICT},
        "status": Status(document["status"]),
        "objective": None if document["objective"] is None else float(document["objective"]),
        "plan": kind.model_validate(plan),
        **{key: {name: _numbers(each) for name, each in document[key].items()} for key in _BY_NAME},
        **{key: document["statistics"][key] for key in _STATISTICS},
    }


def _numbers(stored: Any) -> Any:
    array = np.array(stored, dtype=float)  # null becomes NaN again
    return array if array.ndim else float(array)
