"""Solutions as JSON, and back."""

import json
from typing import Any

import numpy as np
import pydantic
import pydantic_core

from rdvopt._errors import InputError, ModelError
from rdvopt._framework import registry
from rdvopt._framework.plan import Plan
from rdvopt._framework.result import Result, StoredProblem
from rdvopt._inputs import CLASS, stored_fields
from rdvopt._solvers.status import Status

FORMAT = 1
LISTING = "saved_files"
_PARTS = "part_plans"
_VERDICT = ("status", "message", "objective", "solver")
_BY_NAME = ("values", "multipliers", "residuals")
_STATISTICS = ("violation", "stationarity", "evaluations", "iterations", "solve_time", "interrupted")
_OPTIONAL = {"assisted_by": (), "proved": False, "gap": None, "searched": ""}  # statistics that may be left out
_OWN_KEYS = {"format", "problem", "inputs", "statistics", LISTING, _PARTS, *_VERDICT, *_BY_NAME}


def dumps(solution: Result, listing: dict[str, str] | None = None) -> str:
    """`listing` has the checksums of the files that are saved with it, by name."""
    source, plan = solution._source, _stored_plan(solution.plan)
    if clash := _OWN_KEYS & plan.keys():
        raise ModelError(f"A plan cannot have a field {min(clash)!r}: the result's JSON uses that key.")
    statistics = {key: getattr(solution, key) for key in _STATISTICS}
    statistics |= {key: value for key, absent in _OPTIONAL.items() if (value := getattr(solution, key)) != absent}
    document = {
        "format": FORMAT,
        "problem": source._name,
        **{key: getattr(solution, key) for key in _VERDICT},
        **plan,
        **{key: {name: np.asarray(each).tolist() for name, each in getattr(solution, key).items()} for key in _BY_NAME},
        "statistics": statistics,
        "inputs": source.inputs if isinstance(source, StoredProblem) else stored_fields(solution.problem),
    }
    if solution.parts:
        document[_PARTS] = {
            name: {CLASS: type(each).__name__, **_stored_plan(each)} for name, each in solution.parts.items()
        }
    if listing is not None:
        document[LISTING] = listing
    return pydantic_core.to_json(document, inf_nan_mode="null").decode()


def _stored_plan(plan: Plan) -> dict[str, Any]:
    _build_serializers(plan)
    fields = plan.model_dump(mode="json", serialize_as_any=True)
    return {key: value for key, value in fields.items() if key != "burns" or value is not None}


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
        **{key: document["statistics"].get(key, absent) for key, absent in _OPTIONAL.items()},
        "assisted_by": tuple(document["statistics"].get("assisted_by", ())),
        "parts": {name: _plan_of_part(dict(each)) for name, each in document.get(_PARTS, {}).items()},
    }


def _plan_of_part(stored: dict[str, Any]) -> Plan:
    """Of its own class if that is at hand. A plain plan keeps all its fields too."""
    name, family = stored.pop(CLASS), [Plan]
    registry.load_plans()
    for kind in family:
        family += kind.__subclasses__()
    return next((kind for kind in reversed(family) if kind.__name__ == name), Plan).model_validate(stored)


def _numbers(stored: Any) -> Any:
    array = np.array(stored, dtype=float)  # null becomes NaN again
    return array if array.ndim else float(array)
