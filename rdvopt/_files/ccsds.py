"""CCSDS orbit messages: OMM, OPM and OEM, as keyword-value text or XML, and OMM as JSON or a table too."""

import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from sgp4 import omm
from sgp4.api import Satrec

from rdvopt import _units as units
from rdvopt._epochs import Epoch, epoch_on, known_scale
from rdvopt._errors import InputError
from rdvopt._files.ccsds_names import STATE_UNITS, name_from_ascii
from rdvopt._files.element_sets import ElementSet, require_sgp4, satellites
from rdvopt._files.ephemeris import Arc, Ephemeris, arcs_of, moving_objects
from rdvopt._files.source import Request, Source

_MEAN = ("MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_SGP4 = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": "", "EPHEMERIS_TYPE": 0, "ELEMENT_SET_NO": 0, "REV_AT_EPOCH": 0}
_ONCE = {"OBJECT_NAME", "EPOCH", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", *STATE_UNITS, *_MEAN}


class Segment(dict[str, str]):
    """The keywords of one message or segment, where it starts, and any lines of ephemeris."""

    def __init__(self, where: str, fields: Mapping[str, Any] | None = None) -> None:
        super().__init__(
            {key.strip().upper(): str(value).strip() for key, value in (fields or {}).items() if value is not None}
        )
        self.where = where
        self.lines: list[tuple[str, list[str]]] = []
        self.fault = ""

    def __missing__(self, key: str) -> str:
        raise InputError(f"{self.where}: {key} is missing. Add it.")

    def number(self, key: str, unit: str | None = None) -> float:
        """In SI if it has a `unit`, which is the standard's and which one in brackets overrides."""
        text, _, own = self[key].rstrip("]").partition("[")
        try:
            return units.read_number(text) * (units.to_si(f"1 {own or unit}", unit) if unit else 1)
        except InputError as error:
            raise InputError(f"{self.where}, {key}: {error}") from None

    def epoch(self, text: str, where: str | None = None) -> Epoch:
        scale = self["TIME_SYSTEM"].upper()
        try:
            if not (epoch := epoch_on(known_scale(scale), text)).dated:
                raise InputError(f"{text!r} is not a date.")
            return epoch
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
            state = (repr(each.number(key, unit) / units.km) for key, unit in STATE_UNITS.items())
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


def read_messages(segments: Iterable[Segment], request: Request) -> Source:
    found = [each for each in segments if each.lines or each.keys() & {"EPOCH", "OBJECT_NAME", *_MEAN, *STATE_UNITS}]
    if not found:
        raise InputError("it holds no OMM, OPM or OEM.")
    if found[0].keys() & {"MEAN_ELEMENT_THEORY", *_MEAN} and not found[0].keys() & set(STATE_UNITS):
        return satellites("CCSDS OMM", itertools.starmap(_element_set, enumerate(found, start=1)), request)
    by_name: dict[str, list[Segment]] = {}
    for segment in found:
        by_name.setdefault(name_from_ascii(segment["OBJECT_NAME"]), []).append(segment)
    objects = {name: functools.partial(_ephemeris, own) for name, own in by_name.items()}
    return moving_objects("CCSDS OEM" if found[0].lines else "CCSDS OPM", objects, request)


def _element_set(row: int, segment: Segment) -> ElementSet:
    found = ElementSet(segment.get("OBJECT_NAME", ""), segment.get("NORAD_CAT_ID", "").lstrip("0") or f"#{row}")
    try:
        if segment.fault:
            raise InputError(segment.fault)
        scale = segment["TIME_SYSTEM"] = segment.get("TIME_SYSTEM") or "UTC"
        epoch = segment.epoch(segment["EPOCH"])
        found = found._replace(seconds=epoch.seconds)
        found = found._replace(satellite=_satellite(segment, epoch.iso(scale.upper())))
        require_sgp4(segment.get("EPHEMERIS_TYPE", ""), segment.where)
    except InputError as error:
        return found._replace(fault=str(error))
    return found


def _satellite(segment: Segment, date: str) -> Satrec:
    for key, usual in _SGP4.items():
        if (segment.get(key) or usual).upper().replace("SGP/", "") != usual:
            raise InputError(f"{segment.where}: {key} is {segment[key]}, and only {usual} can be read from an OMM.")
    if segment.lines:
        raise InputError(f"{segment.lines[0][0]}: it is not of the form KEYWORD = value.")
    numbers = {key: segment.number(key, "deg") / units.deg for key in _MEAN[2:]}
    numbers["MEAN_MOTION"] = segment.number("MEAN_MOTION", "rev/day") / (2 * np.pi / units.day)
    numbers["ECCENTRICITY"] = segment.number("ECCENTRICITY")
    for key in ("BSTAR", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"):
        numbers[key] = segment.number(key) if segment.get(key) else 0
    if not 0 <= numbers["INCLINATION"] <= 180:
        raise InputError(f"{segment.where}: INCLINATION must be from 0 to 180 deg.")
    if numbers["MEAN_MOTION"] <= 0 or not 0 <= numbers["ECCENTRICITY"] < 1:
        raise InputError(f"{segment.where}: MEAN_MOTION must be positive, and ECCENTRICITY from 0 to below 1.")
    # sgp4 knows no leap second. It needs the date only to place the Sun and the Moon, and is given times from it.
    date = date.replace(":60", ":59")
    satellite = Satrec()
    omm.initialize(satellite, _UNUSED | numbers | {"EPOCH": date if "." in date else f"{date}.0", "NORAD_CAT_ID": 0})
    return satellite


def _ephemeris(segments: list[Segment]) -> Ephemeris:
    """Of one object. An OPM is a segment of one state."""
    first = segments[0]
    for key, other in itertools.product(("CENTER_NAME", "REF_FRAME"), segments):
        if first[key].upper() != other[key].upper():
            raise InputError(f"{other.where}: {key} changes from {first[key]} to {other[key]}. Split the file there.")
    if "REF_FRAME_EPOCH" in first and first["REF_FRAME"].upper() in ("MOD", "TOD", "TEME"):
        raise InputError("a frame frozen at a REF_FRAME_EPOCH is not converted. Export the states in EME2000.")
    arcs = [arc for segment in segments for arc in _arcs(segment)]
    if len(segments) > 1 and not first.lines:
        name = first["OBJECT_NAME"]
        raise InputError(f"{segments[1].where}: there are two states of {name!r}. Keep the one that you mean.")
    return Ephemeris(name_from_ascii(first["CENTER_NAME"]), first["REF_FRAME"], arcs)


def _arcs(segment: Segment) -> list[Arc]:
    if not segment.lines:
        state = [segment.number(key, unit) for key, unit in STATE_UNITS.items()]
        return arcs_of(np.array([segment.epoch(segment["EPOCH"]).seconds]), np.array([state]), [segment.where])
    times, states = [], []
    for where, (epoch, *cells) in segment.lines:
        try:
            if len(cells) not in (6, 9):
                raise InputError("an ephemeris line is an epoch and 6 or 9 numbers.")
            states.append([units.read_number(cell) * units.km for cell in cells[:6]])
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        times.append(segment.epoch(epoch, where).seconds)
    first, last = (
        segment.epoch(segment[key]).seconds if segment.get(key) else unlimited
        for key, unlimited in (("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf))
    )
    return arcs_of(np.array(times), np.array(states), [where for where, _ in segment.lines], (first, last))
