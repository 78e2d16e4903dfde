"""Whole-sample tests of many series side by side: a row for each test, or a compact row for each series."""

from collections.abc import Iterator, Sequence

import polars as pl

from monitor.core.events import Evaluation
from monitor.inference.panel import Panel, Tested, period_order
from monitor.inference.questions import LEVEL, QUESTIONS
from monitor.report.formats import Column
from monitor.stats.qs import QuantileSymbols

_TEXT, _WHOLE, _REAL = pl.String(), pl.Int64(), pl.Float64()
_OPTIONAL = ("set aside", "Holm p of change", "status")  # of the compact table, where they would be empty
_COLUMNS = (
    {"symbol": _TEXT, "bar": _TEXT, "period": _TEXT, "test": _TEXT, "n": _WHOLE}
    | dict.fromkeys(("statistic", "pvalue", "holm_pvalue", "effect", "effect_low", "effect_high"), _REAL)
    | {"inefficiency": _REAL, "inefficiency_floor": _REAL, "break_index": _WHOLE, "break_time": _TEXT}
    | {"null": _TEXT, "pvalue_is_bound": pl.Boolean(), "status": _TEXT, "set_aside": _WHOLE}
    | {f"verdict_{question.name}": _TEXT for question in QUESTIONS}
)


def long_table(panel: Panel, tested: Sequence[Tested]) -> pl.DataFrame:
    """Make a row for each series and test, without columns that nothing was asked of, such as `bar`."""
    rows = []
    for each in tested:
        replies = {f"verdict_{name}": reply for name, reply in each.replies.items()} if panel.asks_questions else {}
        rows += [{"pvalue_is_bound": False, **row, **replies} for row in each.rows()]
    present = set().union(*rows[: len(panel.specs)])
    return pl.from_dicts(rows, {name: kind for name, kind in _COLUMNS.items() if name in present})


def compact_table(panel: Panel, tested: Sequence[Tested]) -> list[Column]:
    """Make a row for each series. In each bar and period the largest effect is first, or else the smallest p."""
    tests = [spec.test for spec in panel.specs]
    with_effects = [number for number, test in enumerate(tests) if test.effect_name]
    if panel.asks_questions:  # of the usual tests, the autocorrelation is the more precise
        with_effects.sort(key=lambda number: tests[number].effect_name != "autocorrelation")
    bars = list(dict.fromkeys(each.piece.place.get("bar") for each in tested))

    def size(each: Tested) -> float:
        if with_effects:
            return abs(each.results[with_effects[0]].evaluation.effect or 0)
        excesses = (_excess_index(result.evaluation) for result in each.results)
        return next((excess for excess in excesses if excess is not None), -1.0)

    def rank(each: Tested) -> tuple[int, tuple[int, str], float, float]:
        place, smallest = each.piece.place, min(filter(None, each.holm), default=2)
        return bars.index(place.get("bar")), period_order(place.get("period")), -size(each), smallest

    tested = sorted(tested, key=rank)
    columns = [Column(name, [each.piece.place[name] or "" for each in tested]) for name in tested[0].piece.place]
    columns.append(Column("n", [str(each.n) for each in tested], True))
    columns.append(Column("set aside", [str(each.is_aside.sum() or "") for each in tested], True))
    if panel.asks_questions:
        columns += [_effects(tested, number) for number in with_effects]
        columns += [
            Column(question.name, [each.replies[question.name] or "" for each in tested]) for question in QUESTIONS
        ]
        columns.append(Column("not IID", list(map(_rejections, tested)), True))
        changes = [min(filter(None, each.holm), default=None) if each.is_difference else None for each in tested]
        columns.append(Column("Holm p of change", list(map(_pvalue, changes)), True))
    else:
        columns += [column for number in range(len(tests)) for column in _one_test(panel, tested, number)]
    columns.append(Column("status", list(map(_status, tested))))
    return [column for column in columns if column.heading not in _OPTIONAL or any(column.cells)]


def _status(tested: Tested) -> str:
    statuses = [each.evaluation.status for each in tested.results]
    return "" if tested.is_difference and "ok" in statuses else next((each for each in statuses if each != "ok"), "")


def _one_test(panel: Panel, tested: Sequence[Tested], number: int) -> Iterator[Column]:
    spec, evaluations = panel.specs[number], [each.results[number].evaluation for each in tested]
    if spec.test.effect_name:
        yield _effects(tested, number)
    elif isinstance(spec.test, QuantileSymbols) and not spec.test.power:
        excesses = map(_excess_index, evaluations)
        yield Column("index - floor", ["" if excess is None else f"{excess:+.4f}" for excess in excesses], True)
    label = spec.label.replace('"', "")
    yield Column(f"Holm p, {label}", [_pvalue(each.holm[number]) for each in tested], True)


def _effects(tested: Sequence[Tested], number: int) -> Column:
    evaluations = (each.results[number].evaluation for each in tested)
    cells = [
        "" if each.effect is None else f"{each.effect:+.3f} [{each.effect_low:+.3f}, {each.effect_high:+.3f}]"
        for each in evaluations
    ]
    return Column(str(tested[0].results[number].test.effect_name), cells, True)


def _excess_index(evaluation: Evaluation) -> float | None:
    index, floor = evaluation.inefficiency, evaluation.inefficiency_floor
    return None if index is None or floor is None else index - floor


def _pvalue(pvalue: float | None) -> str:
    return "" if pvalue is None else "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def _rejections(tested: Tested) -> str:
    pvalues = list(filter(None, tested.holm))
    return "" if tested.is_difference or not pvalues else f"{sum(each <= LEVEL for each in pvalues)}/{len(pvalues)}"
