"""A report as a table, for notebooks. Whatever the user named is escaped."""

from collections.abc import Iterable
from html import escape

CELL = 'style="text-align: left; vertical-align: top"'


def table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    body = "".join(
        f"<tr><th {CELL}>{_text(name)}</th><td {CELL}>{_text(value)}</td></tr>"
        for name, value in rows
    )
    head = f'<thead><tr><th colspan="2" {CELL}>{_text(title)}</th></tr></thead>'
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{body}</tbody></table>'


def _text(text: str) -> str:
    """A formula renderer looks for its delimiters within one element, so each gets its own."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
