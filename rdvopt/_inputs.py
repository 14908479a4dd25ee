"""Validated inputs: the frozen base class, the quantity types of its fields, and errors in plain words."""

import contextlib
import copy
import functools
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args, get_origin

import pydantic
from pydantic_core import core_schema

from rdvopt import _units as units
from rdvopt._arguments import brief, in_seconds, is_a_symbol
from rdvopt._errors import InputError, MissingUnitError, UnknownFieldError, suggest
from rdvopt._help import ListsItsFields

CLASS = "class"  # the key by which a table of fields says which subclass it is
_IN_CONTEXT = pydantic.BeforeValidator | pydantic.PlainValidator
_scenario_folder: ContextVar[Path | None] = ContextVar("scenario_folder", default=None)


def validated(make: Callable[[], Any], folder: Path | None = None) -> Any:
    """What `make` validates. With a `folder` it is a file's content: numbers need units, and paths start there."""
    token = _scenario_folder.set(folder)
    try:
        return make()
    except pydantic.ValidationError as error:
        cause = error.errors()[0].get("ctx", {}).get("error")
        kind = type(cause) if isinstance(cause, UnknownFieldError | MissingUnitError) else InputError
        raise kind(_describe(error)) from None
    finally:
        _scenario_folder.reset(token)


def in_a_file() -> bool:
    return _scenario_folder.get() is not None


def locate(path: str | Path) -> Path:
    return (_scenario_folder.get() or Path()) / Path(path).expanduser()


@dataclass(frozen=True)
class Unit:
    """Marks a field as a quantity: `thrust: Annotated[float, rdvopt.Unit("N")]`.

    The field takes a string with a unit of that kind, a pint quantity or, outside files, a number in SI.
    It holds SI, whichever unit names the kind.

    Attributes:
        kind: Any unit of the kind wanted.
    """

    kind: str

    def __get_pydantic_core_schema__(self, source: Any, handler: pydantic.GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_before_validator_function(self._read, handler(source))

    def _read(self, value: Any) -> Any:
        if is_a_symbol(value):
            raise InputError("it has to be known, and cannot be a symbol of a model.")
        if isinstance(value, str) or hasattr(value, "to_root_units"):
            return units.to_si(value, self.kind)
        if (seconds := in_seconds(value)) is not value:
            units.to_si("1 s", self.kind)  # which refuses it where no duration is wanted
            value = seconds
        if isinstance(value, bool) or hasattr(value, "unit"):  # float() would strip the unit of an astropy quantity
            raise InputError(f'{value!r} is not {units.kind_in_words(self.kind)[0]}: write one as "12.5 {self.kind}".')
        if isinstance(value, numbers.Real):
            if in_a_file():
                raise units.missing_unit(value, self.kind)
            return float(value)
        if isinstance(value, list | tuple) or getattr(value, "ndim", None):
            if in_a_file() and all(isinstance(each, numbers.Real) for each in value):
                raise units.missing_unit(list(value), self.kind)
            return [self._read(each) for each in value]
        return value


Vector = tuple[float, float, float]
Length = Annotated[float, Unit("m")]
Duration = Annotated[float, Unit("s")]
Angle = Annotated[float, Unit("rad")]
Mass = Annotated[float, Unit("kg")]
Speed = Annotated[float, Unit("m/s")]
Acceleration = Annotated[float, Unit("m/s^2")]
GravitationalParameter = Annotated[float, Unit("m^3/s^2")]
Position = Annotated[Vector, Unit("m")]
Velocity = Annotated[Vector, Unit("m/s")]


def _in_order(pair: tuple[Any, Any]) -> tuple[Any, Any]:
    if pair[1] < pair[0]:
        raise InputError("the range is reversed: put the lower or earlier end first.")
    return pair


_T = TypeVar("_T")
Range = Annotated[tuple[_T, _T], pydantic.AfterValidator(_in_order)]
Positive = Annotated[_T, pydantic.Field(gt=0)]
NonNegative = Annotated[_T, pydantic.Field(ge=0)]
Name = Annotated[str, pydantic.Field(coerce_numbers_to_str=True, min_length=1)]

if TYPE_CHECKING:
    _Metaclass = ListsItsFields
else:

    class _Metaclass(ListsItsFields):
        __doc__ = vars(ListsItsFields)["__doc__"]

        # Not in __init__, which pydantic would also run for nested inputs and so lose the path to the field.
        def __call__(self, /, **fields):
            return validated(functools.partial(super().__call__, **fields))


class Inputs(pydantic.BaseModel, metaclass=_Metaclass):
    """A frozen group of validated fields. Subclass it for a table inside a problem."""

    model_config = pydantic.ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        protected_namespaces=(),
        defer_build=True,
    )

    _names_itself: ClassVar[bool] = False  # whether its stored form says which class it is

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if cls.__module__.partition(".")[0] != "rdvopt":  # whose own defaults are in SI already
            for field in cls.__pydantic_fields__.values():
                _read_the_default(field)

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _as_its_own_class(cls, fields: Any, validate: Callable[[Any], Any]) -> Any:
        if not isinstance(fields, dict) or CLASS not in fields or CLASS in cls.__pydantic_fields__:
            return validate(fields)
        given = fields[CLASS]
        kind = given if isinstance(given, type) else cls._subclass_named(str(given))
        if not issubclass(kind, cls):
            raise InputError(f"a {kind.__name__} is no {cls.__name__}.")
        fields = {key: value for key, value in fields.items() if key != CLASS}
        return validate(fields) if kind is cls else kind.model_validate(fields)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, fields: Any) -> Any:
        known = cls.__pydantic_fields__
        if isinstance(fields, dict) and in_a_file():
            fields = _as_spelt_here(fields, known)
        if isinstance(fields, dict) and not fields.keys() <= known.keys():
            name = next(str(name) for name in fields if name not in known)
            raise UnknownFieldError(f"there is no field {name!r}. {suggest(name, known)}")
        return fields

    @classmethod
    def _stored_name(cls) -> str:
        return cls.__name__

    @classmethod
    def _subclass_named(cls, name: str) -> type["Inputs"]:
        return named_subclass(name, [cls])

    # What a subclass caches about itself, with functools.cached_property, is no part of its value.

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._fields() == other._fields()

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__dict__": self._fields()}

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return self.replace(update)

    def _allow_symbols(self, fields: Iterable[str]) -> None:
        """Make a fresh copy ready to hold symbols in these fields, or refuse."""
        object.__setattr__(self, "__dict__", self._fields())

    def _fields(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__pydantic_fields__}

    def replace(self, changes: Mapping[str, Any] | None = None, /, **fields: Any) -> Self:
        """A validated copy with other values.

        Args:
            changes: By dotted field, as in `{"fleet.0.mass": "90 kg"}`.
            fields: By name, as in `criterion="max"`.
        """
        values = self._fields()
        for path, value in {**(changes or {}), **fields}.items():
            values = with_field(values, path, value)
        return type(self)(**values)


def _read_the_default(field: Any) -> None:
    """One with units, such as "1 h". It is left alone if it is no valid value, or may depend on the other fields."""
    values = () if isinstance(field.default, Inputs) else nested_inputs(field.default)
    is_written = any(isinstance(each, str) or hasattr(each, "to_root_units") for each in values)
    if is_written and not any(isinstance(each, _IN_CONTEXT) for each in field.metadata):
        with contextlib.suppress(pydantic.ValidationError, pydantic.PydanticUserError):
            field.default = pydantic.TypeAdapter(field.rebuild_annotation()).validate_python(field.default)


def named_subclass(name: str, kinds: Iterable[type[Inputs]]) -> type[Inputs]:
    """The latest class of this name that is one of these or stems from one."""
    family = list(kinds)
    for each in family:
        family += each.__subclasses__()
    if not (found := [each for each in family if each._stored_name() == name]):
        raise InputError(f"there is no class {name!r} that this field can hold. A class of your own needs --load.")
    return found[-1]


def _as_spelt_here(fields: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
    """A file's keys, and the words that it chooses from a list, whatever their letter case and stray spaces."""
    spelt: dict[str, Any] = {}
    for key, value in fields.items():
        name = key if key in known or plain_key(key) not in known else plain_key(key)
        if name in spelt:
            raise InputError(f"the field {name!r} is given twice: remove one.")
        choices = (
            get_args(known[name].annotation) if name in known and get_origin(known[name].annotation) is Literal else ()
        )
        spelt[name] = next(
            (each for each in choices if isinstance(value, str) and each == value.strip().lower()), value
        )
    return spelt


def plain_key(key: str) -> str:
    return "_".join(key.lower().replace("-", " ").split())


def _is_a_list(tree: Any) -> bool:
    return isinstance(tree, list | tuple) or getattr(tree, "_stands_for_a_list", False)


def field_at(tree: Any, path: str) -> Any:
    for key in path.split("."):
        index = int(key) if _is_a_list(tree) else key
        tree = tree[index] if _is_a_list(tree) or isinstance(tree, dict) else getattr(tree, key)
    return tree


def with_field(tree: Any, path: str, value: Any, above: str = "") -> Any:
    """A copy of nested tables and lists with one dotted field set. Items of a list go by their index, from 0."""
    key, _, rest = path.partition(".")
    index: Any = key
    if isinstance(tree, str) and above == "body.":
        tree = {"name": tree}
    if _is_a_list(tree):
        tree = list(tree)
        if not key.isdecimal() or int(key) >= len(tree):
            raise UnknownFieldError(f"{above}{key}: {above[:-1]} is a list, so name an item from 0 to {len(tree) - 1}.")
        index = int(key)
    elif tree is None or isinstance(tree, dict | Inputs):
        tree = tree._fields() | {CLASS: type(tree)} if isinstance(tree, Inputs) else dict(tree or {})
        tree.setdefault(key, None)
    else:
        raise UnknownFieldError(f"{above}{key}: {above[:-1]} is a single value here, so set it as a whole.")
    tree[index] = with_field(tree[index], rest, value, f"{above}{key}.") if rest else value
    return tree


def with_symbols(inputs: Any, symbols: Mapping[str, Any]) -> Any:
    """A copy that holds anything in some dotted fields, unchecked. What a user's class has cached is left behind."""
    copied = copy.copy(inputs)
    if isinstance(inputs, Inputs):
        copied._allow_symbols(symbols)
    for path, symbol in symbols.items():
        key, _, rest = path.partition(".")
        value = with_symbols(field_at(copied, key), {rest: symbol}) if rest else symbol
        if isinstance(copied, Inputs):
            copied.__dict__[key] = value
        elif isinstance(copied, dict):
            copied[key] = value
        else:
            copied = tuple(value if index == int(key) else each for index, each in enumerate(copied))
    return copied


def stored_fields(inputs: Inputs, **options: Any) -> dict[str, Any]:
    """As JSON's types. A field that holds a subclass of what it declares has all of it, and says which it is."""
    stored = inputs.model_dump(mode="json", **options)
    for name, field in inputs.__pydantic_fields__.items():
        if name in stored:
            stored[name] = _with_subclasses(inputs.__dict__[name], stored[name], _classes_in(field.annotation), options)
    return stored


def _with_subclasses(value: Any, stored: Any, declared: set[Any], options: dict[str, Any]) -> Any:
    if isinstance(value, Inputs) and isinstance(stored, dict) and not value._names_itself:
        return stored_fields(value, **options) | ({} if type(value) in declared else {CLASS: value._stored_name()})
    if isinstance(value, list | tuple) and isinstance(stored, list):
        return [_with_subclasses(*pair, declared, options) for pair in zip(value, stored, strict=True)]
    if isinstance(value, dict) and isinstance(stored, dict):
        pairs = zip(value.values(), stored.items(), strict=True)
        return {key: _with_subclasses(each, own, declared, options) for each, (key, own) in pairs}
    return stored


def _classes_in(annotation: Any) -> set[Any]:
    return {annotation} if isinstance(annotation, type) else set().union(*map(_classes_in, get_args(annotation)))


def nested_inputs(value: Any) -> Iterator[Any]:
    """Every value in some inputs, however deep, and themselves."""
    yield value
    if isinstance(value, Inputs | dict):
        value = tuple((value._fields() if isinstance(value, Inputs) else value).values())
    for each in value if isinstance(value, list | tuple) else ():
        yield from nested_inputs(each)


def _describe(error: pydantic.ValidationError) -> str:
    """The first fault alone, as `dotted.field: cause and fix`: later ones often follow from it."""
    fault = error.errors(include_url=False)[0]
    path = [str(part) for part in fault["loc"]]
    match fault["type"]:
        case "value_error":
            message = str(fault["ctx"]["error"])
        case "missing" if isinstance(fault["loc"][-1], int):
            message = f"{len(fault['input'])} values are too few: add the missing ones."
            path.pop()
        case "missing":
            message = "this field is required: add it."
        case "too_short" if not fault["ctx"]["actual_length"]:
            message = f"it is empty: give at least {fault['ctx']['min_length']}."
        case "too_short" | "too_long":
            limit = fault["ctx"].get("min_length", fault["ctx"].get("max_length"))
            message = f"it has {fault['ctx']['actual_length']} values: give {limit}."
        case "model_type" | "dict_type":
            message = f"it should be a table of fields, such as {{ name = value }}, not {brief(fault['input'])}."
        case "tuple_type" | "list_type":
            message = f"it should be a list in square brackets, not {brief(fault['input'])}."
        case _:
            message = f"{fault['msg'].replace('Input', 'it', 1)}, not {brief(fault['input'])}."
    return f"{'.'.join(path)}: {message}" if path else message


def scenario_name(cls: type) -> str:
    """A class's own name in kebab case."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
