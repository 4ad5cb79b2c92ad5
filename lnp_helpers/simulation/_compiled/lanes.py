"""Explicit vector arithmetic: Python operators on `Lanes` write LLVM vector instructions.

LLVM vectorises plain loops by itself, but not one that also collects a bit mask. The instructions
are portable, and round as scalar ones do, so the width of a CPU's vectors changes no result.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, partialmethod, reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, registry

intrinsic: Any = extending.intrinsic

VECTOR_BYTES = 32
HAS_AVX = "+avx" in registry.cpu_target.target_context.codegen().magic_tuple()[2].split(",")


class Lanes:
    """Floats in the function that `builder` is writing, as several vectors.

    Each operation is written for all `vectors` in turn. So the CPU finds independent work side by
    side, and does not wait through one long chain, such as a series, before it starts the next.
    """

    low, high = -math.inf, math.inf
    """What is known of the values. It spares the handling of cases that cannot occur."""

    def __init__(self, builder: Any, vectors: list[Any]) -> None:
        self.builder, self.vectors, self.type = builder, vectors, vectors[0].type
        self._single = self.type.element == ir.FloatType()
        self._integers = ir.VectorType(ir.IntType(32 if self._single else 64), self.type.count)

    @classmethod
    def load(cls, builder: Any, start: Any, count: int) -> "Lanes":
        """The `count` floats from the address `start` on."""
        element = start.type.pointee
        fit = VECTOR_BYTES // (4 if element == ir.FloatType() else 8)
        places = _places(builder, start, ir.VectorType(element, fit), count // fit)
        return cls(builder, [builder.load(place, align=4) for place in places])

    def store(self, start: Any) -> None:
        """Write the floats from the address `start` on."""
        places = _places(self.builder, start, self.type, len(self.vectors))
        for vector, place in zip(self.vectors, places, strict=True):
            self.builder.store(vector, place, align=4)

    def plus_each(self, count: Any, term: Callable[[Any], "Lanes"]) -> "Lanes":
        """These plus `term(k)` for each k below `count`, in a loop that runs in registers."""
        builder = self.builder
        sums = [cgutils.alloca_once_value(builder, vector) for vector in self.vectors]
        with cgutils.for_range(builder, count) as loop:
            total = Lanes(builder, list(map(builder.load, sums))) + term(loop.index)
            total = total._interleaved()  # which also keeps LLVM from unrolling the loop
            for vector, place in zip(total.vectors, sums, strict=True):
                builder.store(vector, place)
        return Lanes(builder, list(map(builder.load, sums)))

    def like(self, other: Any) -> "Lanes":
        """As many lanes as these, from lanes, a number, or an LLVM scalar."""
        if isinstance(other, Lanes):
            return other
        scalar = other if isinstance(other, ir.Value) else self.type.element(float(other))
        first = self.builder.insert_element(self.type(None), scalar, cgutils.int32_t(0))
        zeros = ir.VectorType(cgutils.int32_t, self.type.count)(None)
        vector = self.builder.shuffle_vector(first, first, zeros)
        return Lanes(self.builder, [vector] * len(self.vectors))

    def _map(self, write: Callable[..., Any], *operands: Any) -> "Lanes":
        columns = (self.like(operand).vectors for operand in operands)
        return Lanes(self.builder, list(map(write, *columns)))

    def _apply(self, instruction: str, other: Any, swap: bool = False) -> "Lanes":
        return self._map(getattr(self.builder, instruction), *[self, other][:: -1 if swap else 1])

    def call(self, name: str, *arguments: Any) -> "Lanes":
        """LLVM's mathematical function `name`, lane by lane."""
        name = f"llvm.{name}.v{self.type.count}{self.type.element.intrinsic_name}"
        signature = ir.FunctionType(self.type, [self.type] * len(arguments))
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self._map(lambda *values: self.builder.call(function, values), *arguments)

    def where(self, a: Any, comparison: str, b: Any, yes: Any, no: Any) -> "Lanes":
        """`yes` in the lanes where the comparison of `a` and `b` holds, and `no` in the others."""
        select, holds = self.builder.select, partial(self.builder.fcmp_ordered, comparison)
        return self._map(lambda a, b, yes, no: select(holds(a, b), yes, no), a, b, yes, no)

    def within(self, low: float, high: float) -> "Lanes":
        """The same lanes, known to lie within these bounds unless they are NaN."""
        known = Lanes(self.builder, self.vectors)
        known.low, known.high = low, high
        return known

    def _interleaved(self) -> "Lanes":
        """The same lanes, through an empty instruction that needs all vectors at once.

        Without it LLVM would finish one vector before it begins the next, to save registers.
        """
        count = len(self.vectors)
        if not HAS_AVX:
            return self
        kinds = [self.type] * count
        signature = ir.FunctionType(ir.LiteralStructType(kinds), kinds)
        registers = ",".join(["=x"] * count + [str(number) for number in range(count)])
        tied = self.builder.asm(signature, "", registers, self.vectors, side_effect=True)
        return Lanes(self.builder, [self.builder.extract_value(tied, k) for k in range(count)])

    def _series(self, coefficients: Sequence[float]) -> "Lanes":
        """The polynomial with these ascending coefficients, by Horner's rule."""
        total = self.like(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = (total * self + coefficient)._interleaved()
        return total

    def exp(self) -> "Lanes":
        """eˣ = 2ᵏ eʳ with a Taylor series for the small r. LLVM would call libm lane by lane."""
        builder, integers = self.builder, self._integers
        digits, bias, terms = (23, 127, 8) if self._single else (52, 1023, 14)
        shift = 1.5 * 2**digits + bias  # adding it rounds to a whole number, in the last bits

        def power_of_two(x: Any) -> Any:
            shifted = builder.shl(builder.bitcast(x, integers), integers(digits))
            return builder.bitcast(shifted, self.type)

        # At these bounds the bits of 2ᵏ spell 0 and ∞. A NaN passes.
        low, high = -bias * math.log(2), (bias + 1) * math.log(2)
        x = self.where(self, "<", low, low, self)
        x = (x if self.high <= 0 else self.where(x, ">", high, high, x))._interleaved()
        rounded = (x * (1 / math.log(2)) + shift)._interleaved()
        k = rounded - shift
        r = (x - k * 0.693359375 + k * 2.1219444005469057e-4)._interleaved()  # log 2, in two parts
        result = r._series([1 / math.factorial(m) for m in range(terms)])
        result = result * self._map(power_of_two, rounded)
        return result.within(0, 1 if self.high <= 0 else math.inf)

    def _log_ratio(self, terms: int) -> "Lanes":
        """log(1 + x) = 2 artanh(x / (x + 2)), from so many terms of the series."""
        s = (self / (self + 2)._interleaved())._interleaved()
        return s * (s * s)._series([2 / (2 * m + 1) for m in range(terms)])

    def log(self, plus_one: bool = False) -> "Lanes":
        """log x or log(1 + x), as k log 2 + log m for the argument 2ᵏ m with √½ ≤ m < √2."""
        if plus_one and 0 <= self.low <= self.high <= 1:
            return self._log_ratio(7 if self._single else 16)
        builder, integers, x = self.builder, self._integers, self + 1 if plus_one else self
        digits, terms = (23, 5) if self._single else (52, 11)

        def exponent(value: Any, low: Any) -> Any:
            above = builder.sub(builder.bitcast(value, integers), builder.bitcast(low, integers))
            return builder.ashr(above, integers(digits))

        def mantissa(value: Any, k: Any) -> Any:
            bits = builder.sub(builder.bitcast(value, integers), builder.shl(k, integers(digits)))
            return builder.bitcast(bits, self.type)

        whole = self._map(exponent, x._interleaved(), math.sqrt(0.5))
        narrow = ir.VectorType(cgutils.int32_t, self.type.count)  # few CPUs convert 64 bits
        k = self._map(lambda k: builder.sitofp(builder.trunc(k, narrow), self.type), whole)
        f = self._map(mantissa, x, whole) - 1
        if plus_one:  # 1 + x has lost the last digits of a small x
            f = self.where(k, "==", 0, self, f)
        base = self.where(x, "<", math.inf, k * math.log(2), x)
        if self.low < 0:
            base = self.where(x, "<", 0, math.nan, base)
        return self.where(x, "==", 0, -math.inf, base)._interleaved() + f._log_ratio(terms)

    def exceeds(self, other: "Lanes") -> Any:
        """A 64-bit integer with a bit for each lane, set where this is above `other` or is NaN."""
        builder, mask = self.builder, ir.IntType(64)(0)
        for number, pair in enumerate(zip(self.vectors, other.vectors, strict=True)):
            bits = builder.bitcast(builder.fcmp_unordered(">", *pair), ir.IntType(self.type.count))
            bits = builder.shl(builder.zext(bits, mask.type), mask.type(number * self.type.count))
            mask = builder.or_(mask, bits)
        return mask

    __add__ = __radd__ = partialmethod(_apply, "fadd")
    __mul__ = __rmul__ = partialmethod(_apply, "fmul")
    __sub__, __rsub__ = partialmethod(_apply, "fsub"), partialmethod(_apply, "fsub", swap=True)
    __truediv__ = partialmethod(_apply, "fdiv")
    __rtruediv__ = partialmethod(_apply, "fdiv", swap=True)

    def __neg__(self) -> "Lanes":
        return self._apply("fmul", -1).within(-self.high, -self.low)

    def __pow__(self, other: Any) -> "Lanes":
        if isinstance(other, int) and 1 <= other <= 4:
            return reduce(operator.mul, [self] * other)
        if self.low >= 0:
            return self.where(other, "==", 0, 1, (self.log() * other).exp())
        return self.call("pow", self, other)

    def __rpow__(self, other: Any) -> "Lanes":
        return self.call("pow", other, self)


def align_stack(builder: Any) -> None:
    """Start the stack frame on a cache line, or the vectors that spill there may straddle two."""
    line = cgutils.alloca_once(builder, cgutils.int8_t)
    line.align = 64
    kind = ir.FunctionType(ir.VoidType(), [line.type])
    builder.asm(kind, "", "r", [line], side_effect=True)  # an empty use, which keeps it


def _places(builder: Any, start: Any, vector: Any, count: int) -> list[Any]:
    first = builder.bitcast(start, vector.as_pointer())
    return [builder.gep(first, [cgutils.int32_t(number)]) for number in range(count)]


def gain(sources: Sequence[str], u: Lanes, table: Sequence[Lanes]) -> Lanes:
    """φ(u). `table` holds the number of each lane's `Formula` in `sources`, and its parameters."""

    def maximum(a: Any, b: Any) -> Lanes:
        return u.where(a, ">", b, a, b).within(b.low if isinstance(b, Lanes) else b, math.inf)

    names: dict[str, Any] = {"u": u, "max": maximum}
    names["abs"] = lambda x: u.call("fabs", x).within(0, math.inf)
    names["sqrt"] = partial(u.call, "sqrt")
    names["exp"] = lambda x: u.like(x).exp()
    names["log"] = lambda x: u.like(x).log()
    names["log1p"] = lambda x: u.like(x).log(plus_one=True)
    names["min"] = lambda a, b: u.where(a, "<", b, a, b)
    names |= {f"p{k}": parameter for k, parameter in enumerate(table[1:])}
    try:
        rate, *others = (u.like(eval(source, names)) for source in sources)
    except (AttributeError, TypeError) as error:
        if "'Lanes'" not in str(error):  # Numba's own fault, which `compiler` explains
            raise
        raise ValueError(f"a formula among {sources} uses more than `Formula` allows") from error
    for number, other in enumerate(others, 1):
        rate = u.where(table[0], "==", number, other, rate)
    return rate


@intrinsic
def count_ones(_: Any, mask: Any) -> Any:
    """The number of set bits."""
    return mask(mask), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def trailing_zeros(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit, or the width of `mask` if there is none."""
    return mask(mask), lambda _, builder, __, values: builder.cttz(values[0], cgutils.false_bit)


@intrinsic
def prefetch(_: Any, array: Any, first: Any) -> Any:
    """Ask the CPU to fetch a row of about 128 synapses, from `array[first]` on, into its cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        start = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        size = 256 if isinstance(array.dtype, types.Integer) else 512  # targets are packed
        for byte in range(0, size, 64):
            line = builder.gep(start, [cgutils.int32_t(byte)])
            builder.call(function, [line, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return types.none(array, first), generate
