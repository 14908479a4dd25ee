"""From a tape to LLVM's instructions.

Each step becomes an operation on a vector of cases, so vector registers are used by construction.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import ir

from rdvopt._native.tape import C_LIBRARY, Tape

NUMBER, WHOLE = ir.DoubleType(), ir.IntType(64)
KERNEL = ir.FunctionType(ir.VoidType(), [NUMBER.as_pointer()])
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_INTRINSICS = {name: name for name in ("sqrt", "fabs", "floor", "ceil", "copysign")}
_INTRINSICS |= {"fmin": "minnum", "fmax": "maxnum", "mul_add": "fmuladd"}


class Emitter:
    """Writes operations on vectors of some `lanes`."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.vector, self._words = ir.VectorType(NUMBER, lanes), ir.VectorType(WHOLE, lanes)

    def constant(self, value: float) -> Any:
        return self.vector([NUMBER(value)] * self.lanes)

    def load(self, numbers: Any, place: Any) -> Any:
        return self.builder.load(self._vector_at(numbers, place), align=8)

    def store(self, value: Any, numbers: Any, place: Any) -> None:
        self.builder.store(value, self._vector_at(numbers, place), align=8)

    def spread(self, number: Any) -> Any:
        """Over all the lanes."""
        first = self.builder.insert_element(self.constant(0.0), number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), self.lanes)(None))

    def operation(self, name: str, *operands: Any) -> Any:
        builder, x = self.builder, operands[0]
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(*operands)
        if name in _COMPARISONS:
            return self._as_number(builder.fcmp_ordered(_COMPARISONS[name], *operands))
        if name in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[name]}.v{self.lanes}f64", operands)
        if name in C_LIBRARY:
            return self._lane_by_lane(name, operands)
        match name:
            case "mul_sub":
                return self.operation("mul_add", x, operands[1], builder.fneg(operands[2]))
            case "sub_mul":
                return self.operation("mul_add", builder.fneg(x), *operands[1:])
            case "ne":
                return self._as_number(builder.fcmp_unordered("!=", *operands))
            case "not":
                return self.operation("eq", x, self.constant(0.0))
            case "and":
                return self._as_number(builder.and_(*map(self._is_true, operands)))
            case "or":
                return self._as_number(builder.or_(*map(self._is_true, operands)))
            case "select":
                return builder.select(self._is_true(x), *operands[1:])
            case "if_else_zero":
                return self.operation("select", *operands, self.constant(0.0))
            case "power_of_two":
                return self._power_of_two(x)
            case "mantissa":
                return self._mantissa_and_exponent(x)[0]
            case "exponent":
                return self._mantissa_and_exponent(x)[1]
        return self._unless(name.removesuffix("_unless"), x, operands[1:])

    def _vector_at(self, numbers: Any, place: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(numbers, [place]), self.vector.as_pointer())

    def _is_true(self, x: Any) -> Any:
        return self.builder.fcmp_unordered("!=", x, self.constant(0.0))

    def _as_number(self, mask: Any) -> Any:
        return self.builder.select(mask, self.constant(1.0), self.constant(0.0))

    def _call(self, name: str, operands: Any) -> Any:
        signature = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        function = declared(self.builder.module, name, signature)
        if not name.startswith("llvm."):
            function.attributes.add("nobuiltin")  # or pow(8, x) becomes exp2(3 x), which rounds otherwise
        return self.builder.call(function, operands)

    def _lane_by_lane(self, name: str, operands: Any) -> Any:
        builder, before = self.builder, self.builder.block
        with counting(builder, WHOLE(0), WHOLE(self.lanes)) as lane:
            builder.position_after(lane)
            earlier = builder.phi(self.vector)
            builder.position_at_end(builder.block)
            value = self._call(name, [builder.extract_element(operand, lane) for operand in operands])
            result = builder.insert_element(earlier, value, lane)
            earlier.add_incoming(self.constant(0.0), before)
            earlier.add_incoming(result, builder.block)
        return result

    def _unless(self, name: str, holds: Any, operands: Any) -> Any:
        """By the C library, unless the condition holds in every lane."""
        builder, before = self.builder, self.builder.block
        mask = builder.bitcast(builder.not_(self._is_true(holds)), ir.IntType(self.lanes))
        with builder.if_then(builder.icmp_unsigned("!=", mask, mask.type(0)), likely=False):
            thorough, within = self._lane_by_lane(name, operands), builder.block
        result = builder.phi(self.vector)
        result.add_incoming(self.constant(0.0), before)
        result.add_incoming(thorough, within)
        return result

    def _bits(self, value: int) -> Any:
        return self._words([value] * self.lanes)

    def _power_of_two(self, exponent: Any) -> Any:
        # Adding 2^52 leaves a small whole number in the lowest bits, from where it is shifted into the exponent.
        bits = self.builder.bitcast(self.builder.fadd(exponent, self.constant(2.0**52 + 1023)), self._words)
        return self.builder.bitcast(self.builder.shl(bits, self._bits(52)), self.vector)

    def _mantissa_and_exponent(self, x: Any) -> tuple[Any, Any]:
        builder = self.builder
        subnormal = builder.fcmp_ordered("<", x, self.constant(2.0**-1022))
        bits = builder.bitcast(builder.select(subnormal, builder.fmul(x, self.constant(2.0**64)), x), self._words)
        mantissa = builder.or_(builder.and_(bits, self._bits(2**52 - 1)), self._bits(1023 << 52))
        # The reverse of the trick above, since most processors cannot convert a vector of whole numbers.
        biased = builder.bitcast(builder.or_(builder.lshr(bits, self._bits(52)), self._bits(1075 << 52)), self.vector)
        bias = builder.select(subnormal, self.constant(2.0**52 + 1087), self.constant(2.0**52 + 1023))
        return builder.bitcast(mantissa, self.vector), builder.fsub(biased, bias)


def declared(module: Any, name: str, signature: Any) -> Any:
    return module.globals.get(name) or ir.Function(module, signature, name)


def begun(module: Any, name: str, signature: Any) -> Any:
    """The builder of a new function."""
    function = ir.Function(module, signature, name)
    function.attributes.add("nounwind")
    return ir.IRBuilder(function.append_basic_block())


@contextlib.contextmanager
def counting(builder: Any, first: Any, last: Any, step: int = 1) -> Iterator[Any]:
    """A loop from `first` to before `last`, which runs at least once."""
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(WHOLE)
    yield index
    following = builder.add(index, WHOLE(step))
    index.add_incoming(first, before)
    index.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, last), body, after)
    builder.position_at_end(after)


def kernel_module(tape: Tape, lanes: int, at_once: int, name: str) -> Any:
    """With `void name(double *tile)`. A tile has a row of `lanes` numbers for each input, then for each output."""
    builder = begun(ir.Module(), name, KERNEL)
    emitter, values = Emitter(builder, at_once), []
    rows: dict[int, list[int]] = {}
    for row, place in enumerate(tape.outputs, start=tape.inputs):
        rows.setdefault(place, []).append(row)
    with counting(builder, WHOLE(0), WHOLE(lanes), at_once) as first_lane:
        tile = builder.gep(builder.function.args[0], [first_lane])
        for place, (operation, operands, number) in enumerate(tape.steps):
            if operation == "const":
                values.append(emitter.constant(number))
            elif operation == "input":
                values.append(emitter.load(tile, WHOLE(int(number) * lanes)))
            else:
                values.append(emitter.operation(operation, *(values[each] for each in operands)))
            for row in rows.get(place, ()):
                emitter.store(values[-1], tile, WHOLE(row * lanes))
    builder.ret_void()
    return builder.module
