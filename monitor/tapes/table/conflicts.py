"""Signs that a table is not the series of prices that it has been taken for."""

import numpy as np
import polars as pl

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.table.sample import Sample

_ORDER_ACTIONS = {"a", "c", "m", "add", "cancel", "modify", "delete"}
_SMALLEST_SPLIT = 0.15  # as a log return; five for four is 0.22


def holds_orders(sample: Sample) -> int | None:
    """The column that shows its rows to be changes to an order book."""
    action = sample.named(("action",), "text")
    if action is not None and _ORDER_ACTIONS & set(map(str.lower, sample.cells[action])):
        return action
    return sample.named(("issnapshot",), "text", "number")


def check_not_orders(sample: Sample, price: int) -> None:
    if sample.names[price] in names.PRICE and (sign := holds_orders(sample)) is not None:
        raise InputError(
            f"by its {sample.label(sign)}, the rows are orders at any depth of a book, and not trades or quotes; "
            f"export those, or pass --price-column {sample.argument(price)} to use the orders' prices"
        )


class VenueWatch:
    """Watches the column of venues, which should not change within a symbol."""

    def __init__(self, label: str, remedy: str) -> None:
        self._label, self._remedy = label, remedy
        self._seen: dict[str, str] = {}
        self.note: str | None = None

    def add(self, symbols: list[str], codes: Ints, labels: pl.Series) -> None:
        if self.note:
            return
        for code, label in pl.DataFrame({"code": codes, "label": labels}).unique(maintain_order=True).iter_rows():
            if label and (first := self._seen.setdefault(symbols[code], label)) != label:
                self.note = (
                    f"{symbols[code]} mixes rows whose {self._label} is {first[:30]!r} and {label[:30]!r}, "
                    f"and the steps between them can pass for reversal; {self._remedy}"
                )
                return


def find_split(codes: Ints, prices: Floats, returns: Floats) -> int | None:
    """A row at which the price leaps and the return beside it does not, though elsewhere the two agree."""
    rows = np.flatnonzero((prices > 0) & np.isfinite(returns))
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
