"""The one place where a user's file becomes text."""

import codecs
import importlib
import io
import re
from pathlib import Path

from rdvopt._errors import InputError

MOST_BYTES = 1_000_000_000
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}  # Python may be built without the last two
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's mark, which is the start of this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Windows-1252 decodes nearly any bytes. Signs that they are something else: a word of another script, or UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    try:
        too_large = path.stat().st_size > most_bytes
        with path.open("rb") as file:
            content = b"" if too_large else file.read() if path.is_file() else file.read(most_bytes + 1)
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path; in a scenario it starts at that file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}. Name a readable file.") from None
    if too_large or len(content) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes / 1e6:g} MB. Split or filter it.")
    return content


def unpacked(content: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file. Any other is left as it is."""
    packer = next((name for mark, name in _PACKERS.items() if re.match(mark, content)), None)
    if packer is None:
        return content
    try:
        with importlib.import_module(packer).open(io.BytesIO(content)) as file:
            content = file.read(MOST_BYTES + 1)
    except Exception as error:  # each has errors of its own
        raise InputError(f"it cannot be unpacked: {error}. Is it damaged or cut short?") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MOST_BYTES / 1e6:g} MB. Split or filter it.")
    return content


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    try:
        return decoded(read_bytes(path, most_bytes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decoded(content: bytes) -> str:
    """The text, with plain line ends. Without a byte-order mark it is UTF-8, or failing that Windows-1252."""
    encodings = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)][:1]
    if not encodings and (head := content[:200]).count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and "\0" not in text and (odd := _NOT_WESTERN.search(content)):
            line = content.count(b"\n", 0, odd.start()) + 1
            raise InputError(f"line {line}: the encoding is neither UTF-8 nor Windows-1252. Save the file as UTF-8.")
        if "\0" not in text:
            return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).rstrip("\x1a")
    raise InputError("this is not text in a known encoding. Save it as UTF-8.")
