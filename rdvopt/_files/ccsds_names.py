"""Names in CCSDS messages: the keywords of a state, and any script in ASCII, escaped as in a URL."""

import hashlib
import string
import urllib.parse

STATE_UNITS = {"X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}
_PLAIN = " " + "".join(sorted(set(string.punctuation) - set("%=[]")))
_LONGEST = 230  # which with its keyword fits the standard's line


def name_in_ascii(name: str) -> str:
    text = _escaped(name)
    if len(text) <= _LONGEST:
        return text or "UNKNOWN"
    return f"{text[: _LONGEST - 9]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def name_from_ascii(text: str) -> str:
    name = urllib.parse.unquote(text)
    return name if _escaped(name) == text else text


def _escaped(name: str) -> str:
    text = urllib.parse.quote(name, _PLAIN, errors="replace")
    return text if text == text.strip() else text.replace(" ", "%20")  # a reader would strip those blanks
