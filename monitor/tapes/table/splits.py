"""Finds a split that a table's returns allow for, and its prices do not."""

import numpy as np

from monitor.core.arrays import Floats, Ints

_SMALLEST_SPLIT = 0.15  # as a log return; five for four is 0.22


def find_split(codes: Ints, prices: Floats, returns: Floats) -> int | None:
    """Finds a row at which the price leaps and the return beside it does not, though elsewhere the two agree."""
    rows = np.flatnonzero((prices > 0) & np.isfinite(returns) & ~np.isin(returns, (-99.99, -999)))
    rows = rows[np.argsort(codes[rows], kind="stable")]
    moves = np.diff(np.log(prices[rows]))
    within = codes[rows][1:] == codes[rows][:-1]
    if not (within & (np.abs(moves) > _SMALLEST_SPLIT)).any():
        return None
    # The rows may run either way, and the returns may be simple or logarithmic, in fractions or in per cent.
    for signed, stated in ((moves, returns[rows][1:]), (-moves, returns[rows][:-1])):
        for scale in (1.0, 0.01):
            misses = np.minimum(
                np.abs(signed - scale * stated), np.abs(signed - np.log1p(np.maximum(scale * stated, -0.999)))
            )
            agree = np.mean(misses[within] <= 0.1 * np.abs(moves[within]) + 1e-4) > 0.7
            # After a row that was left out, the return covers only the last step.
            is_next = np.diff(np.argsort(np.argsort(codes, kind="stable"))[rows]) == 1
            splits = within & is_next & (np.abs(moves) > _SMALLEST_SPLIT) & (misses > _SMALLEST_SPLIT)
            if agree and splits.any():
                return int(rows[1:][splits].min())
    return None
