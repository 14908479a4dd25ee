"""Units as factors, and reading quantities from text."""

import functools
import math
import re
import unicodedata
from typing import Any, NamedTuple

from rdvopt._errors import InputError, MissingUnitError

m = 1.0
mm = 1e-3
cm = 1e-2
km = 1e3
au = 149_597_870_700.0
s = 1.0
minute = 60.0
hour = 3600.0
day = 86400.0
year = 365.25 * day
kg = 1.0
rad = 1.0
deg = math.pi / 180
g0 = 9.80665  # standard gravity, which turns a specific impulse into an exhaust velocity


class _Unit(NamedTuple):
    factor: float
    powers: tuple[float, ...]  # of length, time, mass and angle

    def times(self, other: "_Unit", power: float) -> "_Unit":
        powers = tuple(mine + power * theirs for mine, theirs in zip(self.powers, other.powers, strict=True))
        return _Unit(self.factor * other.factor**power, powers)


_ONE = _Unit(1.0, (0, 0, 0, 0))
_LENGTH, _TIME, _MASS, _ANGLE = (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)

# Read in any letter case and without pint, which is slow to import and takes AU for absorbance units.
WORDS = {
    word: _Unit(factor, powers)
    for words, factor, powers in [
        ("m meter meters metre metres", m, _LENGTH),
        ("km kilometer kilometers kilometre kilometres", km, _LENGTH),
        ("au", au, _LENGTH),
        ("s sec secs second seconds", s, _TIME),
        ("min mins minute minutes", minute, _TIME),
        ("h hr hrs hour hours", hour, _TIME),
        ("d day days", day, _TIME),
        ("yr year years", year, _TIME),
        ("kg", kg, _MASS),
        ("gram", 1e-3, _MASS),
        ("rad radian radians", rad, _ANGLE),
        ("deg degs degree degrees °", deg, _ANGLE),
        ("rev revs", 2 * math.pi, _ANGLE),
    ]
    for word in words.split()
}
_EXACT_WORDS = {"mm": _Unit(mm, _LENGTH), "cm": _Unit(cm, _LENGTH)}  # Mm is a megametre

_FACTOR = re.compile(r"\s*(?P<sign>[*/·]?)\s*(?P<word>[^\W\d]+|°)(?:\s*(?:\^|\*\*)\s*(?P<power>-?\d)|(?P<bare>-?\d))?")
NUMBER = r"[+-]?(?:\d[\d.,_]*|[.,]\d+)(?:[eE][+-]?\d+)?"
QUANTITY = re.compile(rf"(?:\[(?P<vector>[^\]]*)\]|(?P<number>{NUMBER}))\s*(?P<unit>.*)", re.DOTALL)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u207b": "-", "\u00ba": "°", "\u02da": "°"})
_KINDS: dict[tuple[float, ...], tuple[str, str]] = {
    (1, 0, 0, 0): ("a length", "km"),
    (0, 1, 0, 0): ("a duration", "s"),
    (0, 0, 1, 0): ("a mass", "kg"),
    (0, 0, 0, 1): ("an angle", "deg"),
    (1, -1, 0, 0): ("a speed", "m/s"),
    (1, -2, 0, 0): ("an acceleration", "m/s^2"),
    (3, -2, 0, 0): ("a gravitational parameter", "km^3/s^2"),
}


def to_si(value: Any, unit: str) -> Any:
    """`"7000 km"`, `"[1, 2, 3] km/s"` or a pint quantity as a float, or a list of floats, in SI and radians.

    Args:
        value: The text or the quantity.
        unit: Any unit of the expected kind. A value of another kind is refused.
    """
    if isinstance(value, str):
        magnitude, given = _split(value, unit)
    else:
        magnitude, given = _from_pint(value)
        magnitude = magnitude.tolist() if hasattr(magnitude, "tolist") else magnitude
    if given.powers != read_unit(unit).powers:
        kind, usual = kind_in_words(unit)
        found = _KINDS[given.powers][0] if given.powers in _KINDS else "in a unit of another kind"
        raise InputError(f"{str(value)!r} is {found}, but {kind} is needed: give it in {usual}, for example.")
    return [each * given.factor for each in magnitude] if isinstance(magnitude, list) else magnitude * given.factor


def in_si(value: Any) -> Any:
    """As `to_si`, for a quantity of any kind, or a list with some in it. They have to be of one kind."""
    kinds = set()

    def converted(each: Any) -> Any:
        if isinstance(each, list | tuple):
            return [converted(part) for part in each]
        if not (isinstance(each, str) or hasattr(each, "to_root_units")):
            return each
        magnitude, unit = _split(each, "m") if isinstance(each, str) else _from_pint(each)
        kinds.add(unit.powers)
        return [part * unit.factor for part in magnitude] if isinstance(magnitude, list) else magnitude * unit.factor

    result = converted(value)
    if len(kinds) > 1:
        raise InputError("these have units of different kinds.")
    return result


def kind_in_words(unit: str) -> tuple[str, str]:
    """What a unit measures, in words, and the unit that people usually give it in."""
    return _KINDS.get(read_unit(unit).powers, (f"a quantity in {unit}", unit))


def missing_unit(number: object, unit: str) -> InputError:
    return MissingUnitError(f'{number} has no unit. Write it with one, as in "{number} {kind_in_words(unit)[1]}".')


def plain_text(text: str) -> str:
    """Text as a keyboard would have typed it: no Unicode minus, superscript or odd space."""
    return unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).strip()


def _split(text: str, expected: str) -> tuple[float | list[float], _Unit]:
    match = QUANTITY.fullmatch(plain_text(text))
    if not match:
        raise InputError(f'{text!r} is not a number with a unit, such as "12.5 {kind_in_words(expected)[1]}".')
    if not match["unit"]:
        raise missing_unit(match[0], expected)
    if match["number"]:
        return read_number(match["number"]), read_unit(match["unit"])
    separator = ";" if ";" in match["vector"] else "," if "," in match["vector"] else None
    return [read_number(part) for part in match["vector"].split(separator)], read_unit(match["unit"])


def read_number(text: str) -> float:
    """A finite number with a decimal point, or a decimal comma where that cannot be a thousands separator."""
    text = plain_text(text)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{text!r} is ambiguous: write {text.replace(',', '')} or {text.replace(',', '.')}.")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"{text!r} is not a number: write it with a decimal point and no separators.") from None
    if not math.isfinite(number):
        raise InputError(f"{text!r} is not a finite number.")
    return number


@functools.lru_cache(maxsize=256)
def read_unit(text: str) -> _Unit:
    """A product of words with powers, such as `km^3/s^2`. pint sees single words only, and so does no arithmetic."""
    rest, unit, dividing = plain_text(text), _ONE, False
    rest = rest[1:] if rest.startswith("1/") else rest
    while rest:
        match = _FACTOR.match(rest)
        if not match or (dividing and match["sign"] != "/"):
            raise InputError(f"{text!r} is not a unit. Write one such as km, deg, m/s or km^3/s^2.")
        dividing = match["sign"] == "/"
        power = int(match["power"] or match["bare"] or 1)
        unit = unit.times(_read_word(match["word"]), -power if dividing else power)
        rest = rest[match.end() :]
    return unit


def _read_word(word: str) -> _Unit:
    if known := _EXACT_WORDS.get(word) or WORDS.get(word.lower()):
        return known
    import pint

    try:
        factor, unit = _from_pint(pint.get_application_registry().Quantity(1.0, word))
    except (pint.PintError, ValueError):
        raise InputError(f"{word!r} is not a known unit. Use one such as km, m, deg, rad, s, d or kg.") from None
    return _Unit(factor * unit.factor, unit.powers)


def _from_pint(quantity: Any) -> tuple[Any, _Unit]:
    root, unit = quantity.to_root_units(), _ONE
    for word, power in root.unit_items():
        if word not in WORDS:
            raise InputError(f"{quantity.units} is not made of length, time, mass and angle.")
        unit = unit.times(WORDS[word], power)
    return root.magnitude, unit


def time_unit(span: float) -> tuple[float, str]:
    """The unit in which people would speak of a span of time, and its symbol."""
    return (day, "d") if span >= 5 * day else (hour, "h") if span >= 5 * hour else (s, "s")


def length_unit(size: float) -> tuple[float, str]:
    return (au, "au") if size >= 0.1 * au else (km, "km") if size >= 5 * km else (m, "m")
