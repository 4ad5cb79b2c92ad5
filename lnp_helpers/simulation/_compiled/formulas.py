"""Compiles the gains' formulas, with an `exp` and a `log` that LLVM can vectorise."""

import ast
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
"""For Numba. No loop allocates, so none need count references, as `register_jitable` documents."""

inlined = register_jitable(forceinline=True, **OPTIONS)
LOG_2 = math.log(2)


def compile_gain(sources: Sequence[str], precision: str, vectorised: bool = True) -> Any:
    """φᵢ(u) as a function of (u, p, i), where p is `GainTable.parameters`.

    One number at a time is faster through the system's library, which `vectorised=False` calls.
    """
    real = np.float32 if precision == "single" else np.float64
    *others, last = (ast.unparse(_Rewriter().visit(ast.parse(source))) for source in sources)
    choices = "".join(f"({text}) if p[0, i] == {k} else " for k, text in enumerate(others))
    names: dict[str, Any] = {"real": real, "max": larger, "min": smaller, "sqrt": math.sqrt}
    system = {"exp": math.exp, "log": math.log, "log1p": math.log1p, "power": math.pow}
    names |= elementary_functions(real) if vectorised else system
    return inlined(eval(f"lambda u, p, i: real({choices}({last}))", names | {"__name__": __name__}))


class _Rewriter(ast.NodeTransformer):
    """Reads the parameters from their table, and keeps every number in the loop's precision."""

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Call(ast.Name("real"), [node], [])

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_parameter = node.id[0] == "p" and node.id[1:].isdecimal()
        return ast.Name(f"real(p[{int(node.id[1:]) + 1}, i])") if is_parameter else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        base, exponent = ast.unparse(node.left), ast.unparse(node.right)
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow) and exponent in {"2", "3", "4"}:
            return ast.BinOp(node.left, ast.Pow(), ast.Constant(int(exponent)))
        if isinstance(node.op, ast.Pow) and base == "max(u, 0)":
            return ast.Call(ast.Name("power"), [node.left, node.right], [])
        return node


@inlined
def larger(a: Any, b: Any) -> Any:
    """`max` in one instruction. If `a` is NaN, the result is `b`."""
    return a if a > b else b


@inlined
def smaller(a: Any, b: Any) -> Any:
    """`min` in one instruction. If `a` is NaN, the result is `b`."""
    return a if a < b else b


def elementary_functions(real: Any) -> dict[str, Any]:
    """`exp`, `log`, `log1p`, and the `power` of a base ≥ 0, to a few roundings of this type."""
    is_single = real is np.float32
    whole: Any = np.int32 if is_single else np.int64
    digits, bias = (23, 127) if is_single else (52, 1023)
    exp_terms = tuple(real(1 / math.factorial(m)) for m in range(8 if is_single else 14))[::-1]
    log_terms = tuple(real(2 / (2 * m + 1)) for m in range(5 if is_single else 11))[::-1]
    shift = real(1.5 * 2**digits + bias)  # adding it rounds to a whole number, in the last bits
    least, most = real(-bias * LOG_2), real((bias + 1) * LOG_2)  # there 2ᵏ spells 0 and ∞
    root_half = real(math.sqrt(0.5)).view(whole)

    @inlined
    def polynomial(terms: Any, x: Any) -> Any:
        total = terms[0]
        for term in terms[1:]:
            total = total * x + term
        return total

    @inlined
    def exp(x: Any) -> Any:
        """2ᵏ eʳ, with a Taylor series for the small r."""
        x = smaller(most, larger(least, x))
        rounded = real(x * real(1 / LOG_2) + shift)
        k = rounded - shift
        r = x - k * real(0.693359375) + k * real(2.1219444005469057e-4)  # log 2, in two parts
        return polynomial(exp_terms, r) * whole(rounded.view(whole) << digits).view(real)

    @inlined
    def logarithm(x: Any, excess: Any) -> Any:
        """k log 2 + log m for x = 2ᵏ m with √½ ≤ m < √2. `excess` is x − 1 with all its digits."""
        bits = real(x).view(whole)
        k = whole(whole(bits - root_half) >> digits)
        f = whole(bits - (k << digits)).view(real) - real(1) if k else excess
        s = f / (f + real(2))
        value = real(np.int32(k)) * real(LOG_2) + s * polynomial(log_terms, s * s)
        special = real(-np.inf) if x == 0 else real(np.nan) if x < 0 else x
        return value if (x > 0) & (x < np.inf) else special

    @inlined
    def log(x: Any) -> Any:
        return logarithm(x, x - real(1))

    @inlined
    def log1p(x: Any) -> Any:
        return logarithm(x + real(1), x)

    @inlined
    def power(x: Any, exponent: Any) -> Any:
        return exp(log(x) * exponent if exponent else real(0))

    return {"exp": exp, "log": log, "log1p": log1p, "power": power}
