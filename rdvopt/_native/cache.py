"""Compiled code on disk.

An entry is named by a hash of everything that went into it, is checked before it is loaded, and appears whole or not
at all. A cache that cannot be read or written costs a compilation and nothing else.
"""

import functools
import hashlib
import logging
import os
import stat
import sys
import tempfile
import warnings
from pathlib import Path

import platformdirs

from rdvopt._clock import note_native_load

_log = logging.getLogger("rdvopt.native")
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("RDVOPT_CACHE") or platformdirs.user_cache_dir("rdvopt"))


class Entry:
    """`identity` is all that its content depends on, beside this package's code generators and Python."""

    def __init__(self, title: str, identity: object) -> None:
        self._title = title
        digest = hashlib.sha256(repr((identity, _generators(), sys.version)).encode()).hexdigest()
        self._path = cache_folder() / f"{title}-{digest[:32]}.bin"

    def read(self) -> bytes | None:
        note_native_load()
        content = _read_if_trusted(self._path)
        checksum, payload = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
        return payload if _checksum(self._path, payload) == checksum else None

    def announce(self) -> None:
        """That it is about to be compiled."""
        _log.info("compiling %s", self._title)

    def write(self, payload: bytes) -> None:
        path = self._path
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_trusted_folder(path.parent):
                return
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                draft = Path(scratch, path.name)
                draft.write_bytes(_checksum(path, payload) + payload)
                draft.chmod(0o644)
                draft.replace(path)
        except OSError as error:
            _log.debug("cannot cache %s: %s", self._title, error)


@functools.cache
def _generators() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()


def _checksum(path: Path, payload: bytes) -> bytes:
    """Of the name too, so that one entry cannot pass for another."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read_if_trusted(path: Path) -> bytes:
    """An entry is code that will run, so nobody else may have been able to write it."""
    try:
        if not _is_trusted_folder(path.parent):
            return b""
        with path.open("rb") as file:
            return file.read() if _is_ours_alone(os.fstat(file.fileno())) else b""
    except OSError:
        return b""


def _is_trusted_folder(folder: Path) -> bool:
    status = folder.stat()
    if stat.S_ISDIR(status.st_mode) and not _is_ours_alone(status):
        _warn_once(folder)
        return False
    return True


def _is_ours_alone(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows keeps a user's cache folder private by other means
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _warn_once(folder: Path) -> None:
    warnings.warn(
        f"The cache of native code in {folder} is not used, since another user can write there. "
        "Make it yours alone (chmod go-w), or set RDVOPT_CACHE to a folder that is.",
        stacklevel=1,
    )
