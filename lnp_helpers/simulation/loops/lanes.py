"""Explicit vector arithmetic: Python operators on `Lanes` write LLVM vector instructions.

LLVM vectorises plain loops by itself, but not one that also collects a bit mask. The instructions
are portable, and round as scalar ones do, so the width of a CPU's vectors changes no result.
"""

from collections.abc import Sequence
from functools import partial, partialmethod
from typing import Any

from llvmlite import ir
from numba.core import cgutils


class Lanes:
    """A vector of floats in the function that `builder` is writing."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @classmethod
    def load(cls, builder: Any, address: Any, width: int) -> "Lanes":
        """The `width` floats from `address` on."""
        vector = ir.VectorType(address.type.pointee, width)
        return cls(builder, builder.load(builder.bitcast(address, vector.as_pointer()), align=4))

    def store(self, address: Any) -> None:
        """Write the floats from `address` on."""
        pointer = self.builder.bitcast(address, self.value.type.as_pointer())
        self.builder.store(self.value, pointer, align=4)

    def like(self, other: Any) -> "Lanes":
        """A vector, from a vector, a number, or an LLVM scalar."""
        if isinstance(other, Lanes):
            return other
        vector = self.value.type
        scalar = other if isinstance(other, ir.Value) else vector.element(float(other))
        first = self.builder.insert_element(vector(None), scalar, cgutils.int32_t(0))
        zeros = ir.VectorType(cgutils.int32_t, vector.count)(None)
        return Lanes(self.builder, self.builder.shuffle_vector(first, first, zeros))

    def _apply(self, instruction: str, other: Any, swap: bool = False) -> "Lanes":
        operands = [self.value, self.like(other).value][:: -1 if swap else 1]
        return Lanes(self.builder, getattr(self.builder, instruction)(*operands))

    def call(self, name: str, *arguments: Any) -> "Lanes":
        """LLVM's mathematical function `name`, lane by lane."""
        vector = self.value.type
        name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
        signature = ir.FunctionType(vector, [vector] * len(arguments))
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        values = [self.like(argument).value for argument in arguments]
        return Lanes(self.builder, self.builder.call(function, values))

    def where(self, a: Any, comparison: str, b: Any, yes: Any, no: Any) -> "Lanes":
        """`yes` in the lanes where the comparison of `a` and `b` holds, and `no` in the others."""
        a, b, yes, no = (self.like(operand).value for operand in (a, b, yes, no))
        holds = self.builder.fcmp_ordered(comparison, a, b)
        return Lanes(self.builder, self.builder.select(holds, yes, no))

    def exceeds(self, other: "Lanes") -> Any:
        """An integer with one bit per lane, set where this is above `other` or is NaN."""
        above = self.builder.fcmp_unordered(">", self.value, other.value)
        return self.builder.bitcast(above, ir.IntType(self.value.type.count))

    __add__ = __radd__ = partialmethod(_apply, "fadd")
    __mul__ = __rmul__ = partialmethod(_apply, "fmul")
    __sub__, __rsub__ = partialmethod(_apply, "fsub"), partialmethod(_apply, "fsub", swap=True)
    __truediv__ = partialmethod(_apply, "fdiv")
    __rtruediv__ = partialmethod(_apply, "fdiv", swap=True)

    def __neg__(self) -> "Lanes":
        return self._apply("fmul", -1)

    def __pow__(self, other: Any) -> "Lanes":
        return self.call("pow", self, other)

    def __rpow__(self, other: Any) -> "Lanes":
        return self.call("pow", other, self)


def gain(sources: Sequence[str], u: Lanes, table: Sequence[Lanes]) -> Lanes:
    """φ(u). `table` holds the number of each lane's `Formula` in `sources`, and its parameters."""

    def log1p(x: Any) -> Lanes:  # the quotient makes up for the rounding of 1 + x
        y = u.like(x) + 1
        return u.where(y, "==", 1, x, u.call("log", y) * (x / (y - 1)))

    names: dict[str, Any] = {name: partial(u.call, name) for name in ("exp", "log", "sqrt")}
    names |= {"u": u, "abs": partial(u.call, "fabs"), "log1p": log1p}
    names["max"] = lambda a, b: u.where(a, ">", b, a, b)
    names["min"] = lambda a, b: u.where(a, "<", b, a, b)
    names |= {f"p{k}": parameter for k, parameter in enumerate(table[1:])}
    rate = u.like(eval(sources[0], names))
    for number, source in enumerate(sources[1:], 1):
        rate = u.where(table[0], "==", number, eval(source, names), rate)
    return rate
