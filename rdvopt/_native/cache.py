"""Compiled code on disk.

Numba's own cache needs a source file, misses changes in the functions that a function calls, and trusts what
it reads. Here an entry is named by a hash of everything that went into it, is checked before it is loaded,
and appears whole or not at all. A cache that cannot be read or written costs a compilation and nothing else.
"""

import functools
import hashlib
import logging
import os
import pickle
import stat
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import casadi
import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from rdvopt._clock import note_native_load

_log = logging.getLogger("rdvopt.native")
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("RDVOPT_CACHE") or platformdirs.user_cache_dir("rdvopt"))


class DiskCache(NullCache):
    """The cache of one function, in the form that a Numba dispatcher asks for."""

    def __init__(self, name: str, fingerprint: str) -> None:
        self._name = name
        self._fingerprint = fingerprint

    def load_overload(self, signature: Any, context: Any) -> Any:
        note_native_load()
        path = self._path(signature, context.codegen())
        content = _read_if_trusted(path)
        checksum, payload = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
        if _checksum(path, payload) == checksum:
            rtsys.initialize(context)  # all that loading needs; Numba's own cache sets up the whole compiler
            return CompileResult._rebuild(context, *pickle.loads(payload))
        _log.info("compiling %s", self._name)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        payload = dumps(result._reduce())
        path = self._path(signature, result.codegen)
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
            _log.debug("cannot cache %s: %s", self._name, error)

    def _path(self, signature: Any, codegen: Any) -> Path:
        identity = (self._fingerprint, str(signature), codegen.magic_tuple(), _toolchain())
        return cache_folder() / f"{self._name}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.bin"


@functools.cache
def _toolchain() -> tuple[object, ...]:
    """What every entry is made with: this package's code generators, and the libraries under them."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    versions = [library.__version__ for library in (casadi, llvmlite, numba, np)]
    settings = [os.environ.get(f"NUMBA_{name}") for name in ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE")]
    return hashlib.sha256(sources).hexdigest(), sys.version, *versions, *settings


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
