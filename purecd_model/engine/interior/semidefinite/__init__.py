"""Rewriting a graph so that its large semidefinite cones cost what they must, and no more.

| File | Rewrite |
|---|---|
| `turning.py` | Moves a cone to the other side, where it has fewer neighbours |
| `splitting.py` | Splits a cone with few entries in use into small cones on its cliques |
| `eliminating.py` | Marks the cones that the Schur complement stands for |
"""

from ..graph import Graph
from .editing import Draft, large_cones
from .eliminating import eliminate
from .splitting import split
from .turning import turn


def rewritten(graph: Graph) -> Graph:
    if not large_cones(graph.cones):
        return graph
    draft = Draft(graph)
    turn(draft)
    split(draft)
    eliminate(draft)
    return draft.finish() if draft.is_changed else graph
