"""Pictures. Each function draws on the given axes, or on new ones, and returns them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Check

PIXELS = 400  # along each side of the picture of a matrix, at most


def convergence(history: Sequence[Check], ax: Any = None) -> Any:
    """The three relative errors of each check, with restarts marked, and the worst for polish."""
    ax, epochs = _axes(ax), np.array([check.epochs for check in history])
    polish = np.array([check.event == "polish" for check in history], bool)
    errors = np.array([(c.primal_error, c.dual_error, c.gap) for c in history], float)
    errors = errors.reshape(-1, 3)
    errors[~np.isfinite(errors)] = np.nan
    for series, label in zip(errors.T, ("primal error", "dual error", "gap"), strict=True):
        ax.plot(epochs[~polish], series[~polish], marker=".", markersize=4, label=label)
    if at := [check.epochs for check in history if check.event == "restart"]:
        span = {"transform": ax.get_xaxis_transform(), "linewidth": 0.8, "zorder": 0}
        ax.vlines(at, 0, 1, colors="gray", linestyles=":", label="restart", **span)
    if polish.any():  # its points are a sequence of their own, beside PURE-CD's
        ax.scatter(
            epochs[polish], errors[polish].max(axis=1), s=20, c="k", marker="x", label="polish"
        )
    # An error can be exactly zero, so the logarithmic axis ends in a short linear stretch.
    least = 10 ** np.floor(np.log10(max(errors[errors > 0].min(initial=1), 1e-16)))
    ax.set_yscale("symlog", linthresh=least, linscale=1)
    ax.set_ylim(-least / 3, 3 * errors[errors > 0].max(initial=least))
    ax.set(xlabel="epochs", ylabel="relative error")
    ax.legend(fontsize="small")
    return ax


def comparison(
    passes: Array,
    means: Mapping[str, Array],
    spreads: Mapping[str, Array],
    bounds: Mapping[str, Array],
    error: str,
    ax: Any = None,
) -> Any:
    ax, lines, labels = _axes(ax), [], []
    first = min((mean[0] for mean in means.values() if 0 < mean[0] < np.inf), default=1.0)
    falling = [mean.max() for mean in means.values() if mean[-1] <= mean[0] < np.inf]
    top = max([1e6 * first, *falling, *(bound[0] for bound in bounds.values())])
    for label, mean in means.items():
        # Whatever diverges leaves by the top edge, rather than flattening the other curves.
        lines += ax.plot(passes, _loggable(np.minimum(mean, 10 * top)))
        labels.append(_plain(label))
        low, high = np.minimum(spreads[label], 10 * top)
        low, color = np.where(low > 0, low, mean), lines[-1].get_color()
        ax.fill_between(passes, _loggable(low), _loggable(high), color=color, alpha=0.2, lw=0)
        if label in bounds:
            shown = np.where(bounds[label] > 1e-40 * first, bounds[label], np.nan)
            lines += ax.plot(passes, shown, color=color, linestyle="--")
            labels.append("its bound")
    ax.set(xlabel="passes over the data", ylabel=error, xscale="log", yscale="log")
    if any(mean.max() > top for mean in means.values()):
        least = np.nanmin(_loggable(np.concatenate([[first], *means.values()])))
        ax.set_ylim(least / 10, 5 * top)
    ax.legend(lines, labels, fontsize="small")
    return ax


def sparsity(A: Any, ax: Any = None) -> Any:
    """Where A has nonzeros. In a large matrix, a pixel shows the share of them in a patch."""
    ax, (n, d), A = _axes(ax), A.shape, sp.coo_array(A)
    if n and d:
        rows, columns = (np.arange(size) * min(size, PIXELS) // size for size in (n, d))
        counts = np.zeros((rows[-1] + 1, columns[-1] + 1))
        np.add.at(counts, (rows[A.row], columns[A.col]), A.data != 0)
        share = counts / np.outer(np.bincount(rows), np.bincount(columns))
        shade = np.where(share > 0, 0.4 + 0.6 * share, 0)
        box = (-0.5, d - 0.5, n - 0.5, -0.5)
        ax.imshow(shade, "Blues", vmin=0, vmax=1, aspect="auto", extent=box, interpolation="none")
    ax.locator_params(integer=True)
    title = f"A: {n:,} x {d:,}, {np.count_nonzero(A.data):,} nonzeros"
    ax.set(xlabel="column", ylabel="row", title=title)
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib, which is the extra 'plot' of purecd-model. "
            "Install it with: pip install matplotlib"
        ) from error
    return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]


def _loggable(values: Array) -> Array:
    return np.where((values > 0) & (values < np.inf), values, np.nan)


def _plain(label: str) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return label.replace("$", r"\$")
