"""Modelled nanoseconds of a factorization and a solve. Only counts enter, never a clock."""

from purecd_atoms.compiled import Array

# Fitted on one core; `python -m benchmarks factor` prints the model beside the measured time.
# In a factorization. A product is one multiplication with its addition.
KERNEL_CALL = 3000.0  # a call from Python into compiled code
MATRIX_ENTRY = 1.0  # copying an entry of the matrix into the factor
SPARSE_COLUMN = 4.0  # beginning a column that is factored by itself
SPARSE_COLUMN_ENTRY = 3.5  # storing an entry of such a column
SPARSE_PRODUCT = 0.6  # a product that goes through an index
PANEL_START = 600.0  # beginning a panel, with its calls to BLAS
STORED_PANEL_ENTRY = 5.0  # storing an entry of a panel
DENSE_PRODUCT = 0.05  # a product within a panel, which BLAS does
SCATTERED_ENTRY = 1.0  # adding an entry of a panel's update to a later panel
BORDER_ENTRY = 2.5  # scaling an entry of a dense border
BORDER_UPDATE = 5.0  # beginning to subtract one row of a border from another
BORDER_UPDATE_ENTRY = 0.2  # each entry of that row
DENSE_FLOP = 0.04  # an operation in a large product of dense matrices

# In a solve with the factor.
SOLVE_COLUMN = 5.0  # beginning a column
SOLVE_SPARSE_ENTRY = 1.5  # an entry of a column that stands by itself
SOLVE_PANEL_ENTRY = 0.8  # an entry of a panel
SOLVE_BORDER_ENTRY = 0.5  # an entry of a dense border


def estimate(heights: Array, widths: Array, split: int, entries: int) -> tuple[float, float]:
    """The work of a factorization and of a solve, for a matrix with so many `entries`."""
    tall = heights[:split].astype(float)
    stored = float(tall.sum())
    work = (
        KERNEL_CALL + MATRIX_ENTRY * entries + SPARSE_COLUMN * split + SPARSE_COLUMN_ENTRY * stored
    )
    work += SPARSE_PRODUCT * float(tall.dot(tall)) / 2
    solve = KERNEL_CALL + SOLVE_COLUMN * split + SOLVE_SPARSE_ENTRY * stored
    if split < len(heights):
        tall = heights[split:].astype(float)
        wide = widths[split:]
        below = tall - wide
        stored = (tall * wide).sum()
        work += (
            PANEL_START * len(tall)
            + STORED_PANEL_ENTRY * stored
            + SCATTERED_ENTRY * (below * below).sum() / 2
        )
        work += DENSE_PRODUCT * (tall * tall * tall - below * below * below).sum() / 6
        solve += SOLVE_COLUMN * wide.sum() + SOLVE_PANEL_ENTRY * stored
    return float(work), float(solve)


def dense(size: int) -> tuple[float, float]:
    """The same for a full matrix."""
    stored = size * (size + 1) / 2
    work = PANEL_START + STORED_PANEL_ENTRY * stored + DENSE_PRODUCT * size**3 / 6
    return work, SOLVE_COLUMN * size + SOLVE_PANEL_ENTRY * stored


def border(tall: int, width: int, updates: int) -> tuple[float, float]:
    """The same for the dense rows of `borders`, of which so many `updates` subtract one."""
    work = tall * width * (BORDER_ENTRY + DENSE_PRODUCT * width)
    work += updates * (BORDER_UPDATE + BORDER_UPDATE_ENTRY * width)
    return work, tall * (SOLVE_COLUMN + SOLVE_BORDER_ENTRY * width)


def limits(max_work: float, max_entries: float, entries: int) -> tuple[float, float]:
    """No factor within the limits has more entries, or takes more products, than these."""
    spare = max(max_work - MATRIX_ENTRY * entries, 0.0)
    cheapest_entry = min(SPARSE_COLUMN_ENTRY, STORED_PANEL_ENTRY)
    return float(min(max_entries, spare / cheapest_entry)), spare / DENSE_PRODUCT
