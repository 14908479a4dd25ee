"""From a CasADi function's list of instructions to machine code, through a Numba intrinsic.

Each instruction becomes an operation on a vector of `lanes` cases, so vector registers are used by
construction, and Numba has one call to type however long the formula is.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import casadi
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from rdvopt._errors import ModelError
from rdvopt._native import elementary
from rdvopt._native.cache import DiskCache
from rdvopt._native.symbols import OPERATIONS

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_FUSING = ("contract", "arcp")  # a * b + c rounded once, and one reciprocal for a shared divisor
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_INTRINSICS = {name: name for name in ("sqrt", "fabs", "floor", "ceil", "copysign")} | {
    "fmin": "minnum",
    "fmax": "maxnum",
}
_C_LIBRARY = {"constpow": "pow"} | {
    name: name
    for name in (
        *("pow", "expm1", "log1p", "erf", "fmod", "remainder", "hypot"),
        *("tan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}
_FORMULAS: dict[str, Callable[..., Any]] = {
    name: getattr(elementary, name) for name in ("sin", "cos", "atan2", "atan", "asin", "acos")
} | {
    "sign": lambda x: casadi.if_else(casadi.fabs(x) > 0, casadi.copysign(1, x), x),
    "not": lambda x: x == 0,
    "ne": lambda x, y: 1 - (x == y),
    "and": lambda x, y: (1 - (x == 0)) * (1 - (y == 0)),
    "or": lambda x, y: 1 - (x == 0) * (y == 0),
}
_HOLDS: dict[str, Callable[..., Any]] = {
    "sin": elementary.is_moderate_angle,
    "cos": elementary.is_moderate_angle,
    "atan2": elementary.is_moderate_point,
    "asin": lambda x: casadi.fabs(x) <= 1,
    "acos": lambda x: casadi.fabs(x) <= 1,
}


class _Emitter:
    def __init__(self, builder: Any, lanes: int, fused: bool) -> None:
        self.builder = builder
        self.lanes = lanes
        self.fused = fused
        self.vector = ir.VectorType(ir.DoubleType(), lanes)

    def function(self, function: casadi.Function, inputs: list[Any]) -> list[Any]:
        """Emit a function of one dense vector to another."""
        work: dict[int, Any] = {}
        outputs = [None] * function.nnz_out(0)
        for k in range(function.n_instructions()):
            name = OPERATIONS[function.instruction_id(k)]
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if name == "const":
                work[targets[0]] = self.constant(function.instruction_constant(k))
            elif name == "input":
                work[targets[0]] = inputs[sources[1]]
            elif name == "output":
                outputs[targets[1]] = work[sources[0]]
            else:
                work[targets[0]] = self.operation(name, [work[source] for source in sources])
        return outputs

    def constant(self, value: float) -> Any:
        return ir.Constant(self.vector, [value] * self.lanes)

    def operation(self, name: str, operands: list[Any]) -> Any:
        builder, x = self.builder, operands[0]
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(*operands, flags=_FUSING if self.fused else ())
        if name in _COMPARISONS:
            holds = builder.fcmp_ordered(_COMPARISONS[name], *operands)
            return builder.select(holds, self.constant(1.0), self.constant(0.0))
        if name in _INTRINSICS:
            return self.call(f"llvm.{_INTRINSICS[name]}.v{self.lanes}f64", operands)
        if name in _C_LIBRARY:
            return self.lane_by_lane(_C_LIBRARY[name], operands)
        if name in _HOLDS and not self.fused:
            return self.over_the_whole_range(name, operands)
        if name in _FORMULAS:
            return self.formula(_FORMULAS[name], operands)[0]
        match name:
            case "assign":
                return x
            case "neg":
                return builder.fneg(x)
            case "sq":
                return self.operation("mul", [x, x])
            case "twice":
                return self.operation("add", [x, x])
            case "inv":
                return self.operation("div", [self.constant(1.0), x])
            case "if_else_zero":
                zero = self.constant(0.0)
                return builder.select(builder.fcmp_unordered("!=", x, zero), operands[1], zero)
            case "log":
                return self.formula(elementary.log, [x, *self.mantissa_and_exponent(x)])[0]
            case "exp":
                factor, *exponents = self.formula(lambda x: casadi.vertcat(*elementary.exp_parts(x)), operands)
                return functools.reduce(builder.fmul, map(self.power_of_two, exponents), factor)
        raise ModelError(f"The CasADi operation {name!r} has no native form; write the formula without it.")

    def formula(self, formula: Callable[..., Any], operands: list[Any]) -> list[Any]:
        symbols = casadi.SX.sym("x", len(operands))
        function = casadi.Function("formula", [symbols], [formula(*casadi.vertsplit(symbols))])
        return _Emitter(self.builder, self.lanes, fused=True).function(function, operands)

    def over_the_whole_range(self, name: str, operands: list[Any]) -> Any:
        """By polynomials, but by the C library in any lane that lies beyond where those hold."""
        builder, quick = self.builder, self.formula(_FORMULAS[name], operands)[0]
        is_beyond = builder.fcmp_unordered("!=", self.formula(_HOLDS[name], operands)[0], self.constant(1.0))
        mask, before = builder.bitcast(is_beyond, ir.IntType(self.lanes)), builder.block
        with builder.if_then(builder.icmp_unsigned("!=", mask, mask.type(0)), likely=False):
            thorough, within = builder.select(is_beyond, self.lane_by_lane(name, operands), quick), builder.block
        result = builder.phi(self.vector)
        result.add_incoming(quick, before)
        result.add_incoming(thorough, within)
        return result

    def call(self, name: str, operands: list[Any]) -> Any:
        signature = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), operands)

    def lane_by_lane(self, name: str, operands: list[Any]) -> Any:
        result = self.constant(0.0)
        for lane in map(ir.IntType(32), range(self.lanes)):
            value = self.call(name, [self.builder.extract_element(operand, lane) for operand in operands])
            result = self.builder.insert_element(result, value, lane)
        return result

    def power_of_two(self, exponent: Any) -> Any:
        # Adding 2^52 leaves a small whole number in the lowest bits, from where it is shifted into the exponent.
        words = ir.VectorType(ir.IntType(64), self.lanes)
        bits = self.builder.bitcast(self.builder.fadd(exponent, self.constant(2.0**52 + 1023)), words)
        return self.builder.bitcast(self.builder.shl(bits, ir.Constant(words, [52] * self.lanes)), self.vector)

    def mantissa_and_exponent(self, x: Any) -> tuple[Any, Any]:
        builder, words = self.builder, ir.VectorType(ir.IntType(64), self.lanes)
        subnormal = builder.fcmp_ordered("<", x, self.constant(2.0**-1022))
        bits = builder.bitcast(builder.select(subnormal, builder.fmul(x, self.constant(2.0**64)), x), words)
        fraction = builder.and_(bits, ir.Constant(words, [2**52 - 1] * self.lanes))
        mantissa = builder.bitcast(builder.or_(fraction, ir.Constant(words, [1023 << 52] * self.lanes)), self.vector)
        biased = builder.sitofp(builder.lshr(bits, ir.Constant(words, [52] * self.lanes)), self.vector)
        return mantissa, builder.fsub(biased, builder.select(subnormal, self.constant(1087.0), self.constant(1023.0)))


def compile_function(function: casadi.Function, lanes: int, fused: bool) -> Any:
    """Compile `void f(double *tile)`. A tile has a row of `lanes` numbers for each input, then for each output."""

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        emitter = _Emitter(builder, lanes, fused)

        def row(index: int) -> Any:
            first = builder.gep(arguments[0], [ir.IntType(64)(index * lanes)])
            return builder.bitcast(first, emitter.vector.as_pointer())

        inputs = [builder.load(row(index), align=8) for index in range(function.nnz_in(0))]
        for index, value in enumerate(emitter.function(function, inputs), start=len(inputs)):
            builder.store(value, row(index), align=8)
        return context.get_dummy_value()

    @intrinsic
    def body(typing_context: Any, tile: Any) -> Any:
        return types.void(tile), generate

    def kernel(tile: Any) -> None:
        body(tile)

    fingerprint = hashlib.sha256(repr((function.serialize(), lanes, fused)).encode()).hexdigest()
    kernel.__qualname__ = f"kernel_{fingerprint[:16]}"  # cached symbols share one namespace
    native = CFunc(kernel, ((types.CPointer(types.float64),), types.void), locals={}, options={"error_model": "numpy"})
    native._cache = DiskCache(function.name(), fingerprint)
    native.compile()
    return native
