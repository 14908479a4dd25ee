"""CCSDS orbit messages: OMM, OPM and OEM, as keyword-value text or XML, and OMM as JSON or a table too."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from sgp4 import omm
from sgp4.api import Satrec

from rdvopt import units
from rdvopt._arrays import Array, Indices
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.source import Source, body_about
from rdvopt._files.tle import mean_elements, require_sgp4
from rdvopt._models.bodies import Body
from rdvopt._models.catalog import Catalog
from rdvopt._models.elements import Elements

_STATE = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_MEAN = ("MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_SGP4 = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": "", "EPHEMERIS_TYPE": 0, "ELEMENT_SET_NO": 0, "REV_AT_EPOCH": 0}
_ONCE = {"OBJECT_NAME", "EPOCH", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", *_STATE, *_MEAN}
_FURTHER_NODES = 3  # states that an interpolation uses on each side, beyond the two around its epoch


class Segment(dict[str, str]):
    """The keywords of one message or segment, where it starts, and any lines of ephemeris."""

    def __init__(self, where: str, fields: Mapping[str, Any] | None = None) -> None:
        super().__init__(
            {key.strip().upper(): str(value).strip() for key, value in (fields or {}).items() if value is not None}
        )
        self.where = where
        self.lines: list[tuple[str, list[str]]] = []

    def __missing__(self, key: str) -> str:
        raise InputError(f"{self.where}: {key} is missing. Add it.")

    def number(self, key: str, unit: str | None = None) -> float:
        """In SI if it has a `unit`, which is the standard's and which one in brackets overrides."""
        text, _, own = self[key].rstrip("]").partition("[")
        try:
            return units._read_number(text) * (units.to_si(f"1 {own or unit}", unit) if unit else 1)
        except InputError as error:
            raise InputError(f"{self.where}, {key}: {error}") from None

    def epoch(self, text: str, where: str | None = None) -> Epoch:
        scale = self["TIME_SYSTEM"].upper()
        try:
            Epoch._at(0).iso(scale)
            return Epoch(f"{text} {scale}")
        except InputError as error:
            raise InputError(f"{where or self.where}: {error}") from None


def from_keywords(text: str) -> Iterator[Segment]:
    segment, skipping, begun = Segment("line 1"), 0, False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        if skipping and key == "META_START":
            break
        skipping = number if key == "COVARIANCE_START" else 0 if key == "COVARIANCE_STOP" else skipping
        if skipping or not line or key.startswith(("COMMENT", "COVARIANCE_STOP", "META_STOP")):
            continue
        if key == "META_START" or key.startswith("CCSDS_"):
            yield segment
            segment, begun = Segment(f"the message from line {number}"), True
        elif equals:
            if key in segment and key in _ONCE:
                raise InputError(f"line {number}: {key} is given twice. Each message starts with its CCSDS_..._VERS.")
            segment.setdefault(key, value)
        elif begun:  # before that, it is a title
            segment.lines.append((f"line {number}", line.split()))
    if skipping:
        raise InputError(f"line {skipping}: COVARIANCE_START has no COVARIANCE_STOP. Add it.")
    yield segment


def from_xml(text: str) -> Iterator[Segment]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("it declares a DTD or entities, which are not expanded. Remove the DOCTYPE.") from None
    except ElementTree.ParseError as error:
        raise InputError(f"it is not well-formed XML: {error}.") from None

    def leaves(element: Any) -> dict[str, str]:
        found = ((each.tag.rpartition("}")[2], each) for each in element.iter() if not len(each))
        return {
            tag: (each.text or "") + (f" [{each.get('units')}]" if each.get("units") else "") for tag, each in found
        }

    for number, element in enumerate(root.iterfind(".//{*}segment"), start=1):
        segment, vectors = Segment(f"segment {number}", leaves(element)), element.findall(".//{*}stateVector")
        for each in (Segment(segment.where, leaves(vector)) for vector in vectors if "START_TIME" in segment):
            state = (repr(each.number(key, "km" if len(key) == 1 else "km/s") / units.km) for key in _STATE)
            segment.lines.append((segment.where, [each["EPOCH"], *state]))
        yield segment


def from_json(text: str) -> Iterator[Segment]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON: {error}.") from None
    for number, fields in enumerate(document if isinstance(document, list) else [document], start=1):
        if not isinstance(fields, dict):
            raise InputError(f"item {number}: it should be an OMM, with keys such as MEAN_MOTION.")
        yield Segment(f"item {number}", fields)


def read_messages(segments: Iterable[Segment], body: Body) -> Source:
    found = [each for each in segments if each.lines or each.keys() & {"EPOCH", "OBJECT_NAME", *_MEAN, *_STATE}]
    if not found:
        raise InputError("it holds no OMM, OPM or OEM.")
    is_mean = found[0].keys() & {"MEAN_ELEMENT_THEORY", *_MEAN} and not found[0].keys() & set(_STATE)
    return _mean_messages(found) if is_mean else _state_messages(found, body)


def _mean_messages(segments: list[Segment]) -> Source:
    satellites = []
    for segment in segments:
        for key, usual in _SGP4.items():
            if (segment.get(key) or usual).upper().replace("SGP/", "") != usual:
                raise InputError(f"{segment.where}: {key} is {segment[key]}, and only {usual} can be read from an OMM.")
        if segment.lines:
            raise InputError(f"{segment.lines[0][0]}: it is not of the form KEYWORD = value.")
        segment["TIME_SYSTEM"] = "UTC"
        require_sgp4(segment.get("EPHEMERIS_TYPE", ""), segment.where)
        numbers = {key: segment.number(key, "deg") / units.deg for key in _MEAN[2:]}
        numbers["MEAN_MOTION"] = segment.number("MEAN_MOTION", "rev/day") / (2 * np.pi / units.day)
        numbers["ECCENTRICITY"] = segment.number("ECCENTRICITY")
        if not 0 <= numbers["INCLINATION"] <= 180:
            raise InputError(f"{segment.where}: INCLINATION must be from 0 to 180 deg.")
        numbers |= {
            key: segment.number(key) if segment.get(key) else 0
            for key in ("BSTAR", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT")
        }
        if numbers["MEAN_MOTION"] <= 0 or not 0 <= numbers["ECCENTRICITY"] < 1:
            raise InputError(f"{segment.where}: MEAN_MOTION must be positive, and ECCENTRICITY from 0 to below 1.")
        epoch = segment.epoch(segment["EPOCH"]).iso()
        satellites.append(Satrec())
        omm.initialize(
            satellites[-1], _UNUSED | numbers | {"EPOCH": epoch if "." in epoch else f"{epoch}.0", "NORAD_CAT_ID": 0}
        )
    numbered = [each.get("NORAD_CAT_ID", "").lstrip("0") or f"#{row + 1}" for row, each in enumerate(segments)]
    names, places = [each.get("OBJECT_NAME", "") for each in segments], [each.where for each in segments]
    return mean_elements(names, numbered, satellites, places)


class _Ephemeris:
    """One object's segments. An OPM is a segment of one state."""

    def __init__(self, segments: list[Segment]) -> None:
        self.name, self.pieces = segments[0]["OBJECT_NAME"], [self._piece(each) for each in segments]
        if len(segments) > 1 and not segments[0].lines:
            raise InputError(f"{segments[1].where}: there are two states of {self.name!r}. Keep the one that you mean.")

    @staticmethod
    def _piece(segment: Segment) -> tuple[Array, Array]:
        if not segment.lines:
            state = [segment.number(key, "km" if len(key) == 1 else "km/s") for key in _STATE]
            return np.array([segment.epoch(segment["EPOCH"]).seconds]), np.array([state])
        times, states = [], []
        for where, (epoch, *cells) in segment.lines:
            try:
                if len(cells) not in (6, 9):
                    raise InputError("an ephemeris line is an epoch and 6 or 9 numbers.")
                states.append([units._read_number(cell) * units.km for cell in cells[:6]])
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            times.append(segment.epoch(epoch, where).seconds)
            if len(times) > 1 and times[-1] <= times[-2]:
                raise InputError(f"{where}: its epoch is not later than the one before.")
        return np.array(times), np.array(states)

    def at(self, epoch: Epoch | None) -> tuple[Array, float]:
        """The state at an epoch; or, where the file has none then, the one nearest to it."""
        from scipy.interpolate import KroghInterpolator

        wanted = self.pieces[0][0][0] if epoch is None else epoch.seconds
        times, states = min(
            reversed(self.pieces), key=lambda piece: max(piece[0][0] - wanted, wanted - piece[0][-1], 0)
        )
        nearest = np.argmin(np.abs(times - wanted))
        if not times[0] < wanted < times[-1] or times[nearest] == wanted:
            return states[nearest], times[nearest]
        near = _nodes(times, wanted)
        unit = np.ptp(times[near])
        data = np.column_stack([states[near, :3], states[near, 3:] * unit]).reshape(-1, 3)
        position, velocity = KroghInterpolator(np.repeat(times[near] - wanted, 2) / unit, data).derivatives(0, 2)
        return np.r_[position, velocity / unit], wanted


def _nodes(times: Array, wanted: float) -> slice:
    """The states around a time. Much closer ones, as around a burn, would make a polynomial swing."""
    steps, gap = np.diff(times), int(np.searchsorted(times, wanted)) - 1
    before, after = (
        int(np.cumprod(side[:_FURTHER_NODES] >= steps[gap] / 3).sum()) for side in (steps[:gap][::-1], steps[gap + 1 :])
    )
    return slice(gap - before, gap + after + 2)


def _state_messages(segments: list[Segment], body: Body) -> Source:
    for key, (first, other) in itertools.product(("CENTER_NAME", "REF_FRAME"), itertools.pairwise(segments)):
        if first[key].upper() != other[key].upper():
            raise InputError(f"{other.where}: {key} changes from {first[key]} to {other[key]}. Split the file there.")
    if "REF_FRAME_EPOCH" in segments[0] and segments[0]["REF_FRAME"].upper() in ("MOD", "TOD", "TEME"):
        raise InputError("a frame frozen at a REF_FRAME_EPOCH is not converted. Export the states in EME2000.")
    by_name: dict[str, list[Segment]] = {}
    for segment in segments:
        by_name.setdefault(segment["OBJECT_NAME"], []).append(segment)
    objects = [_Ephemeris(each) for each in by_name.values()]

    def states(rows: Indices, epoch: Epoch | None) -> tuple[Array, Array]:
        vectors, seconds = zip(*(objects[row].at(epoch) for row in rows), strict=True)
        return np.array(vectors), np.array(seconds)

    vectors, seconds = states(np.arange(len(objects)), None)
    centre = segments[0]["CENTER_NAME"].lower()
    elements = Elements.from_state(vectors[:, :3], vectors[:, 3:], body_about(centre, body).mu)
    return Source(Catalog(list(by_name), elements, seconds), centre, segments[0]["REF_FRAME"], states)
