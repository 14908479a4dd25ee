"""The share of the hot kernels' arithmetic that is in vector instructions, counted in their x86 assembly."""

import re
from collections import Counter

from rdvopt._models.kepler import coast
from rdvopt._models.lambert import _solver
from rdvopt._native import lowering, machine
from rdvopt._native.kernel import routine_of
from rdvopt._native.tiles import LANES
from rdvopt._problems.rendezvous_orbit.criteria import transfer_cost

for kernel in (_solver(False, False), coast, transfer_cost):
    module = lowering.kernel_module(routine_of(kernel).tape, LANES, machine.processor().lanes_at_once, "kernel")
    assembly = machine.target_machine().emit_assembly(machine.simplified(module))
    found = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fn?m\w+)([ps])d\s.*%([xyz]mm)", assembly)
    packed = Counter(register for kind, register in found if kind == "p")
    print(f"  {kernel.__name__:16}{packed.total() / len(found):5.0%} of {len(found)} packed: {dict(packed)}")
