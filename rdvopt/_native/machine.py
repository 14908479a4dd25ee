"""From LLVM's instructions to machine code in this process, by way of the cache."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from rdvopt._native.cache import Entry
from rdvopt._native.tiles import LANES

around_compiling: list[Callable[[], contextlib.AbstractContextManager[object]]] = []
"""Each gives a context that every compilation runs within."""

_addresses: dict[str, int] = {}
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class Processor(NamedTuple):
    name: str
    features: str

    @property
    def lanes_at_once(self) -> int:
        """Several registers' worth, so that one works while another waits. Narrow ones take long to compile for."""
        return LANES if "+avx" in self.features.split(",") else 4


@functools.cache
def processor() -> Processor:
    """This one, unless Numba's variables name another for all native code."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    own = "" if name.lower() == "generic" else llvm.get_host_cpu_features().flatten()
    return Processor(name, os.environ.get("NUMBA_CPU_FEATURES", own))


class Code(NamedTuple):
    """One function, by what its machine code depends on."""

    title: str
    """For people."""
    fingerprint: str

    @property
    def symbol(self) -> str:
        return f"rdvopt_{self.fingerprint[:32]}"

    def cached(self) -> int | None:
        """Its address, if it need not be compiled."""
        with _lock:
            if self.symbol not in _addresses and (content := self._entry.read()):
                self._load(content)
            return _addresses.get(self.symbol)

    def address(self, write: Callable[[str], Any]) -> int:
        """`write` gives its module, from the name that the function is to have."""
        with _lock:
            if self.cached() is None:
                self._entry.announce()
                with contextlib.ExitStack() as stack:
                    for context in around_compiling:
                        stack.enter_context(context())
                    content = target_machine().emit_object(simplified(write(self.symbol)))
                self._entry.write(content)
                self._load(content)
            return _addresses[self.symbol]

    @property
    def _entry(self) -> Entry:
        return Entry(self.title, (self.fingerprint, llvm.get_process_triple(), processor(), llvmlite.__version__))

    def _load(self, content: bytes) -> None:
        _engine().add_object_file(llvm.ObjectFileRef.from_data(content))
        _engine().finalize_object()
        _addresses[self.symbol] = _engine().get_function_address(self.symbol)


def simplified(module: Any) -> Any:
    """By one pass. CasADi has merged what repeats, so the others would find nothing and take long over it."""
    machine = target_machine()
    parsed = llvm.parse_assembly(str(module), llvm.create_context())
    parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_instruction_combine_pass()
    passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return parsed


@functools.cache
def target_machine() -> Any:
    return _new_machine()


def _new_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(*processor(), opt=2, reloc=relocation, codemodel="jitdefault", jit=True)


@functools.cache
def _engine() -> Any:
    """It links code and keeps it in memory. It owns its machine, so it gets one of its own."""
    machine = _new_machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
