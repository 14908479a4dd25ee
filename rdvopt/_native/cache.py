"""Compiled code on disk.

Numba's own cache needs a source file, misses changes in the functions that a function calls, and trusts what
it reads. Here an entry is named by a hash of everything that went into it, is checked before it is loaded,
and appears whole or not at all. A cache that cannot be read or written costs a compilation and nothing else.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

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
        with contextlib.suppress(OSError):
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, payload = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
            if hashlib.sha256(payload).digest() == checksum:
                rtsys.initialize(context)  # all that loading needs; Numba's own cache sets up the whole compiler
                return CompileResult._rebuild(context, *pickle.loads(payload))
        _log.info("compiling %s", self._name)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        payload = dumps(result._reduce())
        path = self._path(signature, result.codegen)
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                draft = Path(scratch, path.name)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
        except OSError as error:
            _log.debug("cannot cache %s: %s", self._name, error)

    def _path(self, signature: Any, codegen: Any) -> Path:
        identity = (self._fingerprint, str(signature), codegen.magic_tuple(), numba.__version__, sys.version)
        return cache_folder() / f"{self._name}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.bin"
