"""One rule at a time, with a list of its trades. For ticks that are trades, on a feed with no faults."""

import math

import numpy as np

from monitor.detectors.detector import CONFIRMED, FIRING, QUIET
from monitor.stats.processes import autoregress
from monitor.ticks.returns import JUDGED

STAKES, INCOME = np.array([0.04, 0.08, 0.16, 0.32]), np.array([0.1, 0.25, 0.45, 0.2]) / 24


def prices(rng):
    return 100 * np.exp(autoregress(rng.standard_normal(1800), 0.5, 300, 800).cumsum() / 1000)


class Rule:
    def __init__(self, side, entry, horizon):
        self.side, self.entry, self.fade = side, entry, 1 - 1 / horizon
        self.average = self.position = self.amount = self.lead = 0
        self.sums, self.run, self.entered_at = np.zeros(4), None, None

    def move(self, z):
        before, self.average = self.average, self.fade * self.average + math.sqrt(1 - self.fade**2) * z
        signal = self.average if self.side > 0 else -before
        self.held = self.position
        self.position = np.sign(signal) if abs(signal) > self.entry else self.held * (self.held * signal > 0)

    def bet(self, gain, drag, cost, sd, keep):
        def after(amount):
            return max(1 - 0.04 * cost * amount / 8, 0) ** (8 * STAKES / 0.04)

        held, trades = self.amount, self.position != self.held
        self.amount = abs(self.position) / sd if trades else held
        growth = 1 + np.clip(STAKES * self.held * held * gain - (STAKES * held) ** 2 * drag, -0.8, 0.8)
        growth *= after((held + self.amount) * trades)
        self.lead *= growth[0]
        self.sums = self.sums * growth * keep + INCOME * after(self.amount)
        self.worth = self.sums @ after(self.amount)

    def net(self, side, price, cost):
        return side * (price - self.entered_at[0]) - self.entered_at[1] - cost

    def book(self, price, cost):
        if self.position != self.held:
            if self.held and self.run is not None:
                self.run.append(self.net(self.held, price, cost))
            if self.position:
                self.entered_at = price, cost
                if self.run is None or self.lead <= 1:
                    self.run, self.lead = [], 1

    def has_paid(self, price, cost):
        if not self.run or len(self.run) < 30 or np.mean(self.run) <= 2 * np.std(self.run) / len(self.run) ** 0.5:
            return False
        return not self.position or sum(self.run) + self.net(self.position, price, cost) > 0


def twin(returns, setup):
    rules = [Rule(side, entry, horizon) for side in (1, -1) for entry in (0, 1, 2) for horizon in (1, 4, 16, 64)]
    level, best, earned, earned_before, trades = QUIET, None, [], 0, 0
    variance = drift_sum = drift_weight = carry = price = 0
    for count, new in enumerate(returns):
        move, cost, sd = new.change, new.half_spread + setup.fee, variance**0.5
        price += 1e4 * math.log1p(move)
        if count >= 128:
            excess = move - drift_sum / drift_weight
            carry += (1.25 / math.sqrt(1 - 0.75**2) * np.clip(excess / sd, -3, 3) * rules[1].average - carry) / 512
            drag = variance * max(min(carry, cost / sd - 0.5), 0)
            for rule in rules:
                rule.move(np.clip(move / sd, -3, 3))
                rule.bet(excess, drag, cost, sd, 1 if level == QUIET else 0.997)
                rule.book(price, 1e4 * cost)
            total = sum(rule.worth for rule in rules)
            for rule in rules:
                rule.sums *= min(1, 20 * max(setup.budget, 1e5) / (rule.worth if level == QUIET else total))

            if level != QUIET:
                turned = (abs(best.held) + abs(best.position)) * (best.held != best.position)
                earned.append(best.held * 1e4 * math.log1p(move) - turned * 1e4 * cost)
                trades += bool(turned and best.position)
                if total < min(setup.budget / 4, 1000):
                    earned.append(-abs(best.position) * 1e4 * cost)
                    level = QUIET
                    for rule in rules:
                        rule.sums, rule.run = np.zeros(4), None
                elif trades > 20 and sum(earned) > 1.5 * math.hypot(*earned):
                    level = CONFIRMED
            elif total > setup.budget and new.flags & JUDGED:
                paid = [rule for rule in rules if rule.has_paid(price, 1e4 * cost)]
                if sum(rule.worth for rule in paid) > setup.budget:
                    level, best, earned_before = FIRING, max(paid, key=lambda r: r.worth), earned_before + sum(earned)
                    earned, trades = [-abs(best.position) * 1e4 * cost], abs(best.position)
        if count >= 32:
            weight, usual = 1 / (variance + new.half_spread**2), drift_weight / (count - 31)
            weight = np.clip(weight, usual / 8, usual * 8) if usual else weight
            drift_sum = drift_sum * (1 - 1 / 8192) + weight * np.clip(move, -20 * sd, 20 * sd)
            drift_weight = drift_weight * (1 - 1 / 8192) + weight
        variance += max(1 / 64, 1 / (count + 1)) * (min(move**2, 400 * variance or np.inf) - variance)
        yield level, earned_before + sum(earned)
