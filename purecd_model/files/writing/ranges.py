"""Rows with two sides, where a format cannot hold them as they are."""

import numpy as np
from numpy.typing import NDArray

from ..model import Model
from ..slack_columns import PREFIX, with_slack_columns
from .names import fresh_names


def is_ranged(model: Model) -> NDArray[np.bool_]:
    lower, upper = model.rows.lower, model.rows.upper
    return np.isfinite(lower) & np.isfinite(upper) & (lower != upper)


def as_equations(model: Model, chosen: NDArray[np.bool_]) -> Model:
    """The model with the limits of the chosen rows moved to columns that are named after them."""
    rows = np.flatnonzero(chosen)
    if not rows.size:
        return model
    fresh = fresh_names(model.columns.names)
    return with_slack_columns(model, rows, [fresh(PREFIX + model.rows.names[i]) for i in rows])
