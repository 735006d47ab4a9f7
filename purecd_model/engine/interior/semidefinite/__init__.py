"""Rewriting a graph so that its large semidefinite cones cost what they must, and no more.

| File | Rewrite |
|---|---|
| `turning.py` | Moves a cone to the other side, where it has fewer neighbours |
| `splitting.py` | Splits a cone with few entries in use into small cones on its cliques |
| `eliminating.py` | Marks the cones that the Schur complement stands for |
"""

from .. import settings
from ..graph import Graph
from .costs import block_work
from .editing import Draft, large_cones
from .eliminating import eliminate
from .splitting import split
from .turning import turn


def rewritten(graph: Graph) -> Graph:
    work = sum(block_work(len(nodes)) for nodes in large_cones(graph.cones))
    if work <= settings.LEAST_REWRITTEN_WORK:
        return graph
    draft = Draft(graph)
    turn(draft)
    split(draft)
    eliminate(draft)
    return draft.finish() if draft.is_changed else graph
