"""A sum of weighted names, as it is written by hand."""

from collections.abc import Iterable

Terms = Iterable[tuple[float, str]]


def as_sum(terms: Terms) -> str:
    """`3 a - b + 2`. An empty name stands for a constant."""
    text = ""
    for weight, name in terms:
        if weight:
            size = f"{abs(weight):.6g}"
            product = name if size == "1" and name else f"{size} {name}".rstrip()
            text += f" {'-' if weight < 0 else '+'} {product}"
    if not text:
        return "0"
    return f"-{text[3:]}" if text.startswith(" - ") else text[3:]
