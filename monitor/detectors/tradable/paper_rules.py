"""Paper trading: would one of the rules in detectors/tradable/rules.py have made money after the spread and the fee?

The null is that some martingale lies within the cost of the observed price. Rounding and bid-ask bounce satisfy it, and
under it no rule earns anything after costs. So each rule's own gains, at several stakes, feed a Shiryaev-Roberts sum:

    R ← (R + income)·(1 + stake·gain − drag)·exp(−stake·cost)

Gains are over the volatility at entry, and net of the symbol's drift, which is no inefficiency. Each new term pays to
enter the open position, and the sums are valued after paying to leave it.

It fires when the sums of the rules that have really paid (ledger.py) pass the budget. From then it trades the
best of those, and the episode is confirmed once that has paid again. It ends when the total of the sums is back under
`calm`, the price is constant, or the feed is at fault.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.detectors.detector import CONFIRMED, FIRING, QUIET, Chart, Detector, DetectorInput, Gauge, Setup, Signal
from monitor.detectors.findings import FEED_AT_FAULT, Ending, Finding, Start, Trading
from monitor.detectors.shiryaev_roberts import MOST_AT_RISK, Limits, limits_for
from monitor.detectors.tradable import ledger, rules
from monitor.detectors.tradable.ledger import book_trades, end_runs, has_paid
from monitor.detectors.tradable.rules import (
    BP,
    COUNT,
    LARGEST_MOVE,
    RULES,
    WARM_UP,
    F,
    next_move,
    standardised,
    take_positions,
)
from monitor.jit.compiled import step
from monitor.ticks.returns import CONSTANT, FAULTY, JUDGED

# A stake is best for a gain of about that many sd a move. Each is twice the one before.
_SMALLEST_STAKE = F(0.04)
_STAKES = 4
_INCOME = np.array([0.1, 0.25, 0.45, 0.2], F) / COUNT  # by stake, and most for those that find an edge in a day
_SUMS = _STAKES * COUNT
_DECAY = 0.003  # of the sums, at each move of an episode, so that it ends soon after the gains do
_FINITE = 1e6  # in sd: a bound on gains and costs, which keeps them within single precision

_DRIFT_MEMORY = 8192  # moves: long enough to know the drift to about 0.01 sd
_WEIGHT_RANGE = 8.0  # no move weighs more or less than this many times the mean, so that no calm stretch swamps it
_CARRY_FADING = 1 / 512
_SHORT_AVERAGE = RULES.index(rules.PaperRule(side=1, entry=0, horizon=4))
_CARRY_SCALE = 1.25 / float(rules.GAIN[_SHORT_AVERAGE])  # that average sees about four fifths of a short memory
_FREE_COST = 0.5  # in sd. Where trading costs less, momentum that is strong enough to compound is about tradable

# To be confirmed, the rule must gain after the alert over this many trades, by this many standard errors.
_TRADES_TO_CONFIRM = 20
_T_TO_CONFIRM = 1.5
_NEAR = 15_000  # a total of the sums
_READ_EVERY = 50  # returns, for the chart

_STATE = np.dtype(
    [
        ("level", "i8"),
        *rules.FIELDS,
        *ledger.FIELDS,
        ("drift_sum", "f8"),  # the drift is a mean weighted by precision
        ("drift_weight", "f8"),
        ("carry", "f8"),  # the sum of the autocorrelations at short lags
        ("rule", "i8"),  # that of the latest alert, and what it has made since then, in basis points
        ("earned", "f8"),
        ("earned_squares", "f8"),
        ("trades", "i8"),
        ("is_holding", "i8"),
        ("met_fault", "i8"),
        ("earned_before", "f8"),  # by the rules of earlier alerts
        ("alerts", "i8"),
        ("amounts", "f4", (COUNT,)),  # of each position: 1 over the sd at its entry
        ("sums", "f4", (_SUMS,)),  # by stake, and then by rule
    ]
)
# Each rule's position before a move, and the worth of its sums at all stakes after that, having paid to leave.
_TURN = np.dtype([("held", "f4", (COUNT,)), ("worth", "f4", (COUNT,))])
_BITS = np.int32(1) << np.arange(COUNT, dtype=np.int32)


class _Terms(NamedTuple):
    fee: float
    limits: Limits
    turns: Records  # room for one


@step(inline=True, fastmath=True)
def _after_cost(cost: F) -> F:
    """Compute (1 − cost/8)⁸, which is a little under exp(−cost), and quick."""
    left = max(F(1) - cost * F(0.125), F(0))
    left *= left
    left *= left
    return left * left


@step(inline=True, fastmath=True)
def _compounding(s: Any, excess: float, cost: float) -> float:
    """Estimate the variance, in sd², that momentum adds to a sum without any trade being able to earn it.

    A sum compounds, as if each gain were added to the position for nothing. Under momentum that alone makes it grow by
    carry·stake² a move. So that much is taken back as a drag, up to what adding to the position would have cost.
    """
    s.carry += _CARRY_FADING * (_CARRY_SCALE * standardised(s, excess) * s.averages[_SHORT_AVERAGE] - s.carry)
    return float(max(min(s.carry, cost / math.sqrt(s.variance) - _FREE_COST), 0.0))


@step(inline=True, fastmath=True)
def _learn_drift(s: Any, move: float, half_spread: float) -> None:
    if s.count < WARM_UP // 4:  # the variance is still too unsure to weigh by
        return
    weight, largest = 1 / (s.variance + half_spread**2), LARGEST_MOVE * math.sqrt(s.variance)
    if s.drift_weight:
        usual = s.drift_weight / min(s.count - WARM_UP // 4 + 1, _DRIFT_MEMORY)
        weight = min(max(weight, usual / _WEIGHT_RANGE), usual * _WEIGHT_RANGE)
    s.drift_sum += weight * min(max(move, -largest), largest) - s.drift_sum / _DRIFT_MEMORY
    s.drift_weight += weight - s.drift_weight / _DRIFT_MEMORY


@step(inline=True, fastmath=True)
def _factor(gain: F) -> F:
    return F(F(1) + min(max(gain, -MOST_AT_RISK), MOST_AT_RISK))


@step(inline=True, fastmath=True)
def _trade(s: Any, new: Any, move: float, settings: _Terms, turn: Any) -> tuple[F, int]:
    """Let each rule trade at this price. Give the total worth of the sums, and a bit for each rule that traded."""
    sd, ceiling = math.sqrt(s.variance), F(settings.limits.ceiling)
    excess = move - s.drift_sum / max(s.drift_weight, 1e-300)
    whole_cost = new.half_spread + settings.fee * new.notional
    unit_drag = F(sd * math.sqrt(_compounding(s, excess, whole_cost))) * _SMALLEST_STAKE
    unit_gain = F(min(max(excess, -_FINITE * sd), _FINITE * sd)) * _SMALLEST_STAKE
    cost = F(min(whole_cost, _FINITE * sd)) * _SMALLEST_STAKE
    amount, keep, total, turned = F(1 / sd), F(1) if s.level == QUIET else F(1 - _DECAY), F(0), np.int32(0)
    for rule in range(COUNT):
        turn.held[rule] = s.positions[rule]
    _learn_drift(s, move, new.half_spread)
    take_positions(s, move, new.flags)
    for rule in range(COUNT):
        held, held_amount = turn.held[rule], s.amounts[rule] * abs(turn.held[rule])
        trades = s.positions[rule] != held
        s.amounts[rule] = new_amount = amount * abs(s.positions[rule]) if trades else held_amount
        gain, drag, worth = held * held_amount * unit_gain, (held_amount * unit_drag) ** 2, F(0)
        # The shares that are left after paying for any trade at this price, and after paying to enter or to leave.
        after_trading = _after_cost(cost * (held_amount + new_amount) if trades else F(0))
        after_turning = _after_cost(cost * new_amount)
        s.lead[rule] = min(s.lead[rule] * _factor(gain - drag) * after_trading, ceiling)
        for stake in range(_STAKES):
            i = stake * COUNT + rule
            s.sums[i] = s.sums[i] * _factor(gain - drag) * after_trading * keep + _INCOME[stake] * after_turning
            worth += s.sums[i] * after_turning
            gain, drag = gain * F(2), drag * F(4)  # for the next stake, which is twice this one
            after_trading, after_turning = after_trading * after_trading, after_turning * after_turning
        turn.worth[rule], total, turned = worth, total + worth, np.int32(turned | _BITS[rule] * trades)
    if total > ceiling:
        _cap_sums(s, turn, total, ceiling)
    return total, int(turned)


@step(nogil=True, fastmath=True)
def _cap_sums(s: Any, turn: Any, total: F, ceiling: F) -> None:
    """Cap the sums: before an alert rule by rule, or one with too few trades to fire would crowd out the others.

    During an episode they are capped together. That leaves the evidence with the boldest bets, which lose it soonest.
    """
    for stake in range(_STAKES):
        for rule in range(COUNT):
            s.sums[stake * COUNT + rule] *= ceiling / max(turn.worth[rule] if s.level == QUIET else total, ceiling)


@step(nogil=True, fastmath=True)
def _follow_rule(s: Any, held: float, gain_bp: float, fee_bp: float) -> None:
    """Keep the account of the alert's rule, which had the position `held` before this move."""
    position = s.positions[s.rule]
    earned = held * gain_bp
    if position != held:
        earned -= (abs(held) + abs(position)) * (s.spread_bp + fee_bp)
        s.trades += position != 0
    s.earned += earned
    s.earned_squares += earned**2
    s.is_holding = position != 0


@step(nogil=True, fastmath=True)
def _fire_if_paid(s: Any, turn: Any, settings: _Terms) -> None:
    best, evidence = -1, 0.0
    for rule in range(COUNT):
        if has_paid(s, rule, BP * settings.fee):
            evidence += turn.worth[rule]
            if best < 0 or turn.worth[rule] > turn.worth[best]:
                best = rule
    if evidence > settings.limits.fire:
        s.level, s.rule = FIRING, best
        s.alerts += 1
        s.earned_before += s.earned
        s.earned = s.earned_squares = s.trades = 0
        _follow_rule(s, 0.0, 0.0, BP * settings.fee)


@step(nogil=True, fastmath=True)
def _stop(s: Any, fee_bp: float) -> None:
    """End any episode, closing its rule's position at the last move's price, and forget the evidence."""
    if s.level != QUIET and s.is_holding:
        s.earned -= s.spread_bp + fee_bp
    s.level = QUIET
    s.sums[:] = 0
    end_runs(s)


@step(inline=True, fastmath=True)
def _update(s: Any, new: Any, settings: _Terms) -> float:
    turn, fee_bp, price_before = settings.turns[0], BP * settings.fee, s.price_bp
    move = next_move(s, new)
    s.met_fault = new.flags & FAULTY
    if move and s.count < WARM_UP:
        _learn_drift(s, move, new.half_spread)
        take_positions(s, move, new.flags)
    elif move:
        total, turned = _trade(s, new, move, settings, turn)
        book_trades(s, turn.held, turned, new, fee_bp)
        if s.level != QUIET:
            _follow_rule(s, turn.held[s.rule], s.price_bp - price_before, fee_bp)
            if total < settings.limits.calm and new.flags & JUDGED:
                _stop(s, fee_bp)
            elif s.trades > _TRADES_TO_CONFIRM and s.earned > _T_TO_CONFIRM * math.sqrt(s.earned_squares):
                s.level = CONFIRMED
        elif total > settings.limits.fire and new.flags & JUDGED:
            _fire_if_paid(s, turn, settings)
    if new.flags & (CONSTANT | FAULTY):
        _stop(s, fee_bp)
    return float(s.earned_before + s.earned)


def _bp(amount: float) -> str:
    return f"{amount:+,.0f} bp" if abs(amount) >= 100 else f"{amount:+.{3 if abs(amount) >= 1 else 2}g} bp"


class PaperRules(Detector):
    name = "paper rules"
    family = "tradable"
    state = _STATE
    update = _update
    gauges = (
        Gauge("effmon_tradable_earned_bp", "What the rule of the latest tradable alert earned after it, net of costs."),
    )
    charts = (
        Chart(
            "Paper gain after costs, in basis points",
            "From trading the rule of each tradable alert, from the alert until it resolved.",
            ("gain",),
        ),
    )

    @classmethod
    def configure(cls, setup: Setup) -> _Terms:
        return _Terms(setup.fee, limits_for(setup.budget), np.zeros(1, _TURN))

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        costs = f"half the spread and a fee of {BP * setup.fee:g} bp each way"
        return f"paper rules fire when the evidence reaches {setup.budget:,.0f}, after {costs}"

    def _trading(self, net_bp: float, trades: int) -> Trading:
        return Trading(trades, net_bp / trades, net_bp / trades / 2 + BP * self.settings.fee)

    def explain(self, signal: Signal, inputs: DetectorInput) -> Finding:
        s, best = signal.state, int(signal.state.rule)
        rule, trading = RULES[best], self._trading(float(s.net_bp[best]), int(s.completed[best]))
        headline = (
            f"A {rule.kind} rule, {rule.in_words()}, would have made {_bp(trading.edge_bp)} a trade after costs, "
            f"over {trading.trades:,} trades"
        )
        start = Start(int(s.began_index[best]), int(s.began_time[best]))
        note = "It was picked in hindsight, so expect less"
        return Finding(rule.kind, headline, start, note=note, rule=rule.label, trading=trading)

    def conclude(self, signal: Signal) -> Ending:
        earned, trades = float(signal.state.earned), int(signal.state.trades)
        ending = FEED_AT_FAULT if signal.state.met_fault else Ending("faded", "The rule has stopped paying")
        if not trades:
            return ending._replace(note="It made no trade after the alert")
        note = f"After the alert it made {_bp(earned / trades)} a trade after costs, {_bp(earned)} in all"
        return ending._replace(note=note, trading=self._trading(earned, trades))

    def is_near(self, slot: int) -> bool:
        return bool(self.states.rows["sums"][slot].sum() > min(_NEAR, self.settings.limits.fire / 2))

    def read_gauges(self, slots: Ints) -> list[Floats]:
        states = self.states.rows
        return [np.where(states["alerts"][slots] > 0, states["earned"][slots], np.nan)]

    def read_charts(self, inputs: DetectorInput, items: Records, readings: Floats) -> tuple[Ints, Floats]:
        rows = np.flatnonzero(items["index"] % _READ_EVERY == 0)
        return rows, readings[rows, None]
