"""One pair of feeds in plain Python, for feeds that tick in whole seconds and never pause."""

import math

import numpy as np

NEAR = np.arange(64)
LAGS = np.r_[NEAR, 64:930:2]


def last_of_each_second(seconds, prices):
    closes = dict(zip(seconds, np.log(prices), strict=True))
    return np.array(list(closes)), np.array(list(closes.values()))


def twin(feed, peer):
    """Yields, for each sample of the feed, whether the pair is linked, and which findings are on."""
    (seconds, xs), (peer_seconds, ys) = last_of_each_second(*feed), last_of_each_second(*peer)

    def peer_at(second, lags=NEAR):
        return ys[(np.searchsorted(peer_seconds, second - lags, "right") - 1).clip(0)]

    def block_error(first, last, lags, gap):
        return np.mean([abs(xs[i] - peer_at(seconds[i], lags) - gap) for i in range(first + 1, last + 1)], 0) + 1e-14

    x, y, then = xs[0], peer_at(seconds[0])[0], 0
    gap, mean_x, mean_y, offsets = x - y, x, y, np.full(64, x - y)
    usual_errors, sums, sums_alone = np.zeros((3, 64))
    moves = lag = deviation = movement = peer_movement = fit = calm = doubt = pace = last_move = 0
    block, tried, level_score = [0], 0, 0
    standing, moved_at, apart_since, linked, on = [], seconds[0], None, False, set()
    for sample, (second, price) in enumerate(zip(seconds, xs, strict=True)):
        lagged = peer_at(second)
        dx, dy, x, y = price - x, lagged[lag] - y, price, lagged[lag]
        apart = x - y - gap
        if dy:
            peer_movement += (abs(y - mean_y) - peer_movement) / 32
            mean_y += (y - mean_y) / 8

        was_explained = on & {"stalled", "behind"}
        if dx:
            standing, moved_at = [], second
            on.discard("stalled")
        else:
            is_away = any(distance > 3 * deviation for distance, _ in standing)
            standing.append((abs(apart), dy != 0))
            if linked and is_away and sum(moved for _, moved in standing) >= 8 and second - moved_at >= 60:
                on.add("stalled")

        if "diverged" not in on:
            limit = 4.5 * deviation
        if linked and not was_explained and abs(apart) > limit * (1 if apart_since is None else 0.5):
            if apart_since is None:
                apart_since, widest, steps = second, 0, []
            widest, calm = max(abs(apart), 0.99 * widest), 0
            steps.append((dx, dy))
            own, others = max(steps, key=lambda step: abs(step[0] - step[1]))
            is_own = own / apart > 0.5 and abs(own) > 3 * abs(others)
            is_peers = -others / apart > 0.5 and abs(others) > 3 * abs(own)
            is_far = abs(apart) > max(limit, 0.8 * widest, 0 if is_own else 4 * peer_movement)
            has_moved = sum(step[1] != 0 for step in steps[1:]) >= (1 if abs(apart) > 1.5 * movement else 10)
            if (moves < 600 or deviation > 0.3 * movement) and not (is_own or is_peers):
                apart_since = None
            elif is_far and has_moved and second - apart_since >= 60:
                on.add("diverged")
        elif (calm := calm + 1) >= 5 or was_explained or "diverged" not in on:
            apart_since = None
            on.discard("diverged")

        if dx:
            errors = x - lagged - offsets
            offsets += errors / 2
            same = np.clip((lagged - peer_at(min(then, second - 2))) / dx, -1, 1)
            weights = np.where(same > 0, 1 + 5 * same, 1 + 0.7 * same)
            weights /= 1 + (errors / (usual_errors[lag] + 0.05 * abs(dx))) ** 2
            ratios = np.log(np.minimum(0.2 + 0.8 * weights / weights.mean(), 5))
            doubt = np.clip(doubt - ratios[lag], 0, 11)
            pace, last_move = pace + (min(second - last_move, 24) - pace) / 32, second
            caution = np.clip(max(4 / pace, 0.25 / max(fit, 1e-9)), 1, 2.5)
            jump = 0 if apart_since is None else abs(others) - abs(own)
            is_judged = linked and ("behind" in on or jump <= max(2 * limit, 3 * peer_movement))
            counts, floor = is_judged & (1.5 * lag + 3 <= NEAR), 2 * min(4 - doubt, 0)
            cost, cost_alone = (0, 0) if "behind" in on else (0.5, 0.2)
            sums = np.clip(sums + ratios - ratios[lag] - cost, 0, 24 * caution) * counts
            sums_alone = np.where(counts, np.clip(sums_alone + ratios - cost_alone, floor, 24 * caution), floor)

            block, tried, level_score = ([*block, sample], tried, level_score) if is_judged else ([sample], 0, 0)
            first, oldest = max(block[0], sample - 90), max(sample - 90, 0)
            is_full = len(block) - 1 >= 12 * np.clip(4 / pace, 1, 2.5)
            still = abs(xs[first + 1 : sample + 1] - xs[first]).mean() if is_full else None
            if still is not None and (still >= 2.5 * deviation or first == oldest):
                block = [sample]
                usual = block_error(first, sample, lag, gap)
                if tried:
                    in_step = block_error(first, sample, lag, offsets[lag])
                    gain = math.log(min(usual, still, 2 * in_step) / block_error(first, sample, tried, gap)) - 0.25 * (
                        level_score < 1
                    )
                    level_score = np.clip(level_score + min(gain, 0.55), 0, 1.5)
                longer = LAGS[1.5 * lag + 3 <= LAGS]
                tried = longer[block_error(oldest if level_score else first, sample, longer, gap).argmin()]
                tried *= bool(level_score or usual > 1.5 * deviation)

            score = max(np.minimum(sums / 12, sums_alone / 5).max() / caution, level_score)
            on = on | {"behind"} if score > (0.25 if "behind" in on else 1) else on - {"behind"}

            if score <= 0.5 and apart_since is None:
                moves += 1
                rate, most = 1 / min(moves, 2000), math.inf if moves < 8 else 10 * (movement + deviation)
                furthest = 3 * deviation + 0.05 * movement if linked else most
                gap += rate * np.clip(apart, -furthest, furthest)
                deviation += rate * (min(abs(apart), furthest) - deviation)
                movement += rate * (min(abs(x - mean_x), most) - movement)
                fit += rate * (ratios[lag] - fit)
                usual_errors += rate * (np.minimum(abs(errors), most) - usual_errors)
                lag = int(usual_errors.argmin()) * bool(usual_errors.min() < 0.97 * usual_errors[0])
                is_sure = linked or moves >= (100 if fit > 0 else 600)
                linked = is_sure and deviation < 0.6 / (1 + 200 / moves) * (1.5 if linked else 1) * movement
            mean_x += (x - mean_x) / 100
        then = second
        yield bool(linked), set(on), lag, deviation
