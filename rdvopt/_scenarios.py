"""Scenario files: a problem's name and its fields, in TOML."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rdvopt._errors import InputError, UnknownFieldError, within
from rdvopt._files.text import read_text
from rdvopt._framework import registry
from rdvopt._framework.problem import Problem
from rdvopt._inputs import plain_key, validated, with_field

_WORD_PROCESSED = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2212", '"""\'\' -')
_MOST_BYTES = 20_000_000


def load(file: str | Path, changes: Mapping[str, Any] | None = None) -> Problem:
    """The problem in a scenario `file`. `changes` set dotted fields first, and need units as the file's own do."""
    path = Path(file)
    text = read_text(path, _MOST_BYTES)
    try:
        fields = {"problem" if plain_key(key) == "problem" else key: value for key, value in _parse(text).items()}
        for field, value in (changes or {}).items():
            fields = with_field(fields, field, value)
        if not isinstance(name := fields.pop("problem", None), str):
            raise InputError(
                f'problem: name the kind of problem on the first line, as in problem = "{registry.BUILT_IN[0]}".'
            )
        kind = registry.find(name.strip().lower() if name.strip().lower() in registry.BUILT_IN else name)
        return _posed(kind, fields, path.parent)
    except InputError as error:
        raise within(path, error) from None


def _posed(kind: type[Problem], fields: dict[str, Any], folder: Path) -> Problem:
    try:
        return validated(lambda: kind.model_validate(fields), folder)
    except UnknownFieldError as error:
        if not any(f": there is no field {name!r}" in str(error) for name in kind.model_fields):
            raise
        hint = "The problem itself has one: in TOML, that goes above the first [table]."
        raise UnknownFieldError(f"{error} {hint}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if (retyped := text.translate(_WORD_PROCESSED)) != text:
            return _parse(retyped)
        hint = 'Mend the TOML there; text and quantities go in straight quotes, as in "7000 km".'
        raise InputError(f"{error}. {hint}") from None
    except ValueError:
        raise InputError("it holds a whole number with too many digits.") from None
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply.") from None
