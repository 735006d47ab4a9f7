"""A matrix function as a limit: the set of (t, X) with f(X) <= t."""

from functools import partial

from ..family import Family, Side
from ..separable import Separable
from ..sets import indicator_latex
from . import forms
from .epigraphs import epigraph_of
from .forms import Bound
from .lifting import Description, lifted
from .matrices import Layout
from .vectors import VectorFunction

_EPIGRAPHS: dict[Side, Family] = {}
_FUNCTIONS: dict[Side, Family] = {}


def epigraph(function: Separable) -> Separable:
    """The constraint f(X) <= t, on blocks that list t and then X.

    `function` is what a constructor of a matrix function returned, such as `nuclear_norm`.
    """
    group = function.groups[0] if len(function.groups) == 1 else None
    if group is None or function.has_plain or group.family.primal not in _EPIGRAPHS:
        raise ValueError("epigraph takes one matrix function, such as nuclear_norm(1, 3, 4)")
    is_scaled = "r" in group.family.primal.letters and (group.params != 1).any()
    if is_scaled or not group.is_bare or group.level.any():
        raise ValueError(
            "epigraph takes a matrix function with no factor, shift or slope. "
            "Scale or shift the epigraph instead."
        )
    blocks, width = group.index.shape
    return Separable.of(_EPIGRAPHS[group.family.primal], blocks, 1 + width, group.params)


def is_epigraph(side: Side) -> bool:
    return side in _FUNCTIONS


def bounded_function(side: Side) -> Family:
    """The function whose epigraph this is."""
    return _FUNCTIONS[side]


def add_epigraph(
    family: Family,
    function: VectorFunction,
    layout: Layout,
    bound: Bound,
    dual_norm: Bound | None = None,
) -> None:
    """Make `epigraph` take this family. A norm's polar cone is minus its dual norm's epigraph."""
    own, conjugate = family.primal, family.dual
    form = forms.as_epigraph(bound)
    latex = own.latex.replace("(t)", "(t_{1:})").removeprefix(r"r\, ")
    primal = Description(
        f"epigraph of the {own.name}",
        indicator_latex(rf"{latex} \le t_0"),
        form,
        lambda width: own.interior_work(width - 1),
        is_log_det=own.is_log_det,
    )
    dual = Description(
        f"support of the {own.name}'s epigraph",
        rf"\sup \{{\langle t, s \rangle : {latex.replace('t_{1:}', 's_{1:}')} \le s_0\}}",
        forms.mirrored(forms.as_epigraph(dual_norm)) if dual_norm else forms.conjugated(form),
        lambda width: conjugate.interior_work(width - 1),
    )
    find = partial(_find, own)
    _EPIGRAPHS[own] = lifted(epigraph_of(function), layout, primal, dual, find, own.letters, 1)
    _FUNCTIONS[_EPIGRAPHS[own].primal] = family


def _find(side: Side) -> Family:
    return _EPIGRAPHS[side]
