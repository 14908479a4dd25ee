"""What `help()` says of a class's fields."""

import inspect
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import pydantic

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(pydantic.BaseModel)


class ListsItsFields(ModelMetaclass):
    # A docstring that goes on to list the fields. It is written when asked for, so that no import waits for it.

    @property
    def __doc__(self: Any) -> str:
        own = inspect.cleandoc(vars(self).get("__doc__") or "")
        lines = [_line(name, field) for name, field in getattr(self, "__pydantic_fields__", {}).items()]
        return "\n".join([own, "", "Fields:", *lines]).lstrip() if lines else own

    @__doc__.setter
    def __doc__(self, text: str) -> None:
        vars(type)["__doc__"].__set__(self, text)


def facts_of(field: Any) -> list[str]:
    """Its unit or its choices, and its default."""
    facts = list(dict.fromkeys(each for part in (field.annotation, *field.metadata) for each in _facts(part)))
    if field.is_required():
        facts.append("required")
    elif field.default_factory is None and field.default not in (None, ()):
        named = getattr(field.default, "name", None) or getattr(field.default, "_name", None)
        facts.append(f"default {named or field.default!r}" if named or len(repr(field.default)) < 30 else "optional")
    else:
        facts.append("optional")
    return facts


def _line(name: str, field: Any) -> str:
    text = f"{name} ({', '.join(facts_of(field))}): {field.description or ''}".removesuffix(": ")
    return textwrap.fill(text, 112, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _facts(annotation: Any) -> Iterator[str]:
    """The `kind` of its `Unit`, or the words that it chooses from."""
    if get_origin(annotation) is Literal:
        yield " or ".join(map(repr, get_args(annotation)))
    elif unit := getattr(annotation, "__dict__", {}).get("kind"):
        yield str(unit)
    else:
        for part in get_args(annotation):
            yield from _facts(part)
