"""The share of the hot kernels' arithmetic that is in vector instructions, counted in their x86 assembly."""

import os
import re
import tempfile
from collections import Counter

import rdvopt
from benchmarks.measure import EXAMPLES
from rdvopt._native import lowering

compile_function = lowering.compile_function


def counted(function, lanes):
    native = compile_function(function, lanes)
    found = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fn?m\w+)([ps])d\s.*%([xyz]mm)", native._library.get_asm_str())
    if lanes > 1 and found:
        packed = Counter(register for kind, register in found if kind == "p")
        print(f"  {function.name():28}{packed.total() / len(found):5.0%} of {len(found)} packed: {dict(packed)}")
    return native


lowering.compile_function = counted
with tempfile.TemporaryDirectory() as os.environ["RDVOPT_CACHE"]:  # code from the cache has no assembly
    first, second, *_ = rdvopt.read_orbits(EXAMPLES / "asteroids.csv", epoch="0 d")
    rdvopt.price_legs(first, second, [0.0, 1e6], 2e7, body="sun", legs="linear")
    rdvopt.lambert([[1, 0, 0]] * 2, [0, 1, 0], 1.0, 1.0)
    rdvopt.load(EXAMPLES / "rendezvous-orbit.toml").solve()
