"""Array types and small helpers shared by the numerical code."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def frozen(values: ArrayLike, dtype: type = float) -> Array:
    """Return a read-only copy. A copy, unlike a view, keeps no way back to the rest of the original."""
    copy: Array = np.array(values, dtype=dtype, order="C")
    copy.flags.writeable = False
    return copy


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = np.nan) -> Array:
    """Return top / bottom where bottom is positive, and `otherwise` elsewhere."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)


def finite_mean(values: Array, axis: int | None = None) -> Array:
    """Return the mean of the values that are not NaN, and NaN where there are none."""
    known = ~np.isnan(values)
    return ratio(np.where(known, values, 0.0).sum(axis=axis), known.sum(axis=axis))
