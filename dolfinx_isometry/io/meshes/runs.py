"""Splitting a flat list of elements of mixed types, without a Python step for each element."""

import numpy as np

from dolfinx_isometry.parallel import Array


def leading_run(numbers: Array, width: int, header: slice, most: int) -> Array:
    """The first rows of `width` numbers that all have the first row's header, at most `most`."""
    available = min(most, len(numbers) // width)
    rows = numbers[: available * width].reshape(available, width)
    # Looking ahead in growing windows keeps the cost linear when types alternate.
    checked, window = 0, 16
    while checked < available:
        differs = (rows[checked : checked + window, header] != rows[0, header]).any(axis=1)
        if differs.any():
            return rows[: checked + int(np.argmax(differs))]
        checked, window = checked + window, 4 * window
    return rows
