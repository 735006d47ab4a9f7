"""Rewriting an expression so that it overflows only where its value does.

Each part is held as m * exp(e) with a moderate m. Exponents then cancel in quotients and come out
of logarithms: log(cosh(t)) becomes |t| + log(1 + expm1(-2 |t|) / 2).
"""

from functools import lru_cache, reduce

import sympy

from .program import as_erfc, erfcx, expm1, fabs, larger, step

ZERO, ONE = sympy.S.Zero, sympy.S.One


def stable(node: sympy.Expr) -> sympy.Expr:
    if node.is_Atom or not node.free_symbols:
        return node
    if node.func is sympy.log:
        mantissa, exponent = _scaled(node.args[0])
        return sympy.log(mantissa) + exponent
    if node.is_Mul or node.is_Pow:
        mantissa, exponent = _scaled(node)
        return mantissa * sympy.exp(exponent, evaluate=exponent == 0)
    return node.func(*map(stable, node.args))


@lru_cache(maxsize=1024)
def _scaled(node: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    if node.is_Atom or not node.free_symbols:
        return node, ZERO
    if node.is_Add:
        return _scaled_sum(node)
    if node.is_Mul:
        mantissas, exponents = zip(*map(_scaled, node.args), strict=True)
        return sympy.Mul(*mantissas), sympy.Add(*exponents)
    if node.is_Pow:
        if node.exp.free_symbols:
            return ONE, stable(node.exp * sympy.log(node.base))
        mantissa, exponent = _scaled(node.base)
        return mantissa**node.exp, exponent * node.exp
    if node.func is sympy.exp:
        return ONE, stable(node.args[0])
    if node.func in (sympy.cosh, sympy.sinh):
        x = stable(node.args[0])
        half = expm1(-2 * fabs(x)) / 2
        return 1 + half if node.func is sympy.cosh else (1 - 2 * step(x)) * half, fabs(x)
    if node.func is sympy.erfc:
        return _scaled_erfc(ONE, node.args[0])
    return stable(node), ZERO


def _scaled_sum(node: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    constant, rest = node.as_coeff_Add()
    factor, term = rest.as_coeff_Mul()
    if term.func is sympy.exp and constant == -factor:
        x = stable(term.args[0])
        return factor * (1 - 2 * step(x)) * expm1(-fabs(x)), larger(x, ZERO)
    if tail := as_erfc(node):
        return _scaled_erfc(*tail)
    terms = list(map(_scaled, node.args))
    top = reduce(larger, sorted({exponent for _, exponent in terms}, key=sympy.default_sort_key))
    return sympy.Add(*(m * sympy.exp(e - top, evaluate=e == top) for m, e in terms)), top


def _scaled_erfc(factor: sympy.Expr, argument: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    x = stable(argument)
    return factor * erfcx(x), -(x**2) * step(x)
