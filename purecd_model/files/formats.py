"""Telling MPS from LP."""

import re

from . import lp, mps
from .errors import Fault, quoted
from .lp_sections import has_end, without_comments
from .model import Model, checked
from .slack_columns import SIGNATURE, without_slack_columns

FIRST_LINE = re.compile(r"^ *+(?!//)[^\n*\\#$].*", re.MULTILINE)  # that is not blank or a comment
MPS_START = re.compile(r" *(NAME|OBJSENSE|OBJNAME|ROWS)( |$)", re.IGNORECASE)
LP_START = re.compile(r" *(((min|max)(imi[sz]e|imum)?|subject|such|s\.?t)\b|/\*)", re.IGNORECASE)
LAST_SEMICOLON = re.compile(r";(?<!end;)\s*\Z")  # MathProg's models close with "end;"


def parse(text: str) -> Model:
    first = FIRST_LINE.search(text)
    if first is None:
        raise Fault("it is empty." if text.isspace() else "it has only comments, and no model.")
    if MPS_START.match(first[0]):
        return checked(mps.parse(text, comments=text[: first.start()]))
    if ";" in text and _is_lp_solve(without_comments(text)):
        raise Fault(
            "its statements end in semicolons, as in lp_solve's LP format, which is not the CPLEX "
            "LP format. Have lp_solve write the model as MPS, with its flag -wfmps."
        )
    if LP_START.match(first[0]):
        comments = text[: first.start()]
        model = checked(lp.parse(text, comments))
        return without_slack_columns(model) if SIGNATURE in comments else model
    raise Fault(
        f"{quoted(first[0])} does not begin a model. An MPS file begins with NAME or ROWS, "
        "and an LP file with Minimize or Maximize.",
        text.count("\n", 0, first.start()) + 1,
    )


def _is_lp_solve(text: str) -> bool:
    return bool(LAST_SEMICOLON.search(text)) and not has_end(text)
