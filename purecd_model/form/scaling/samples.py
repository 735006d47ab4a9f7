"""What the steps that judge a matrix by a sample of its lines have in common."""

from functools import lru_cache

import numpy as np

from purecd_atoms.compiled import Array


@lru_cache(maxsize=16)
def spread(size: int, count: int) -> Array:
    """A fixed sample of at most `count` indices. It is irregular, since data is often periodic."""
    sample = np.sort(np.random.default_rng(0).choice(size, min(size, count), replace=False))
    sample.flags.writeable = False
    return sample


def inverse(sizes: Array) -> Array:
    """1 / sizes, and zero for a line that has no size."""
    return np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 1e-300)
