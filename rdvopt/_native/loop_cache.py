"""The cache of a compiled loop, in the form that Numba asks for.

Numba's own needs a source file, misses changes in the functions that a function calls, and trusts what it reads.
"""

import os
import pickle
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from rdvopt._native.cache import Entry


class LoopCache(NullCache):
    def __init__(self, name: str, fingerprint: str) -> None:
        self._name = name
        self._fingerprint = fingerprint

    def load_overload(self, signature: Any, context: Any) -> Any:
        entry = self._entry(signature, context.codegen())
        if payload := entry.read():
            rtsys.initialize(context)  # all that loading needs; Numba's own cache sets up the whole compiler
            return CompileResult._rebuild(context, *pickle.loads(payload))
        entry.announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        self._entry(signature, result.codegen).write(dumps(result._reduce()))

    def _entry(self, signature: Any, codegen: Any) -> Entry:
        versions = [library.__version__ for library in (llvmlite, numba, np)]
        settings = [
            os.environ.get(f"NUMBA_{each}") for each in ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE")
        ]
        return Entry(self._name, (self._fingerprint, str(signature), codegen.magic_tuple(), *versions, *settings))
