"""One pair of feeds in plain Python, for feeds that tick in whole seconds, with no pause or bad print."""

import math

import numpy as np

NEAR, LAGS = np.arange(64), np.r_[:64, 64:930:2]
PRIOR = np.outer([0.4, 0.4, 1.1, 0.8, 2.3], 1.7 - np.arange(6) / 4).ravel()


def last_of_each_second(seconds, prices):
    closes = dict(zip(seconds, np.log(prices), strict=True))
    return np.array(list(closes)), np.array(list(closes.values()))


def twin(feed, peer):
    """Yields, for each sample of the feed, whether the pair is linked, which findings are on, its lag and deviation."""
    (seconds, xs), (peer_seconds, ys) = last_of_each_second(*feed), last_of_each_second(*peer)

    def block_error(first, last, lags, gap):
        at = [(np.searchsorted(peer_seconds, own - lags, "right") - 1).clip(0) for own in seconds[first + 1 : last + 1]]
        return abs(xs[first + 1 : last + 1] - ys[np.array(at)].T - gap).mean(-1) + 1e-14

    x, y, block, tried, level_score = xs[0], ys[0], [0], 0, 0
    gap, mean_gap, mean_x, mean_y, offsets, products = x - y, x - y, x, y, np.full(64, x - y), np.zeros(64)
    (at_usual, at_any), fits = np.zeros((2, 30)), np.zeros(64)
    moves = lag = deviation = wander = movement = peer_movement = error = calm = doubt = pace = last_move = record = 0
    missed, furthest, moved_at, apart_since, steps, linked, on = 0, 0, seconds[0], None, [], False, set()
    for sample, (second, price) in enumerate(zip(seconds, xs, strict=True)):
        at = (np.searchsorted(peer_seconds, second - NEAR, "right") - 1).clip(0)
        dx, dy, x, y = price - x, ys[at[lag]] - y, price, ys[at[lag]]
        apart = x - y - gap
        if dy:
            peer_movement += (abs(y - mean_y) - peer_movement) / 32
            mean_y += (y - mean_y) / 8

        was_on, was_explained = bool(on), on & {"stalled", "behind"}
        most_missed = 3.5 + record**2 / 2 * (furthest <= 1.5 * deviation)
        if dx:
            record = max(record * 0.9995, min(missed, most_missed) * ("stalled" not in on))
            missed, furthest, moved_at = 0, 0, second
            on.discard("stalled")
        else:
            missed, furthest = missed + (dy != 0), max(furthest, abs(apart))

        if "diverged" not in on:
            jumps = [abs(own - others) for own, others in [(dx, dy), *(steps if apart_since else ())]]
            limit = np.clip(8 * error, 3 * deviation, 4.5 * deviation) if max(jumps) > 8 * error else 4.5 * deviation
        is_out = abs(x - ys[at[0]] - gap) >= abs(apart) / 2 > limit * (0.5 if apart_since is None else 0.25)
        if moves >= 40 and not was_explained and is_out:
            if apart_since is None:
                apart_since, widest, steps = second, 0, []
            widest, calm = max(abs(apart), 0.99 * widest), 0
            steps.append((dx, dy))
            own, others = max(steps, key=lambda step: abs(step[0] - step[1]))
            is_own = own / apart > 0.5 and abs(own) > 3 * abs(others)
            is_peers = -others / apart > 0.5 and abs(others) > 3 * abs(own)
            if (moves < 600 or wander > 0.3 * movement) and not (is_own or is_peers):
                apart_since = None
        elif (calm := calm + 1) >= 5 or was_explained or "diverged" not in on:
            apart_since = None
            on.discard("diverged")

        if dx:
            ages = second - NEAR - peer_seconds[at]
            errors, is_same = x - ys[at] - offsets, (ys[at] - ys[(at - 1).clip(0)]) * dx > 0
            offsets += 0.35 * errors
            did = np.select([(ages == 0) & is_same, ages == 0, (ages < 2) & is_same, ages < 4], [4, 3, 2, 1])
            cells = 6 * did + np.searchsorted(2 ** np.arange(5), 8 * abs(errors) / (error + abs(dx)))
            odds = ((at_usual + PRIOR) / (at_any + 1))[cells]
            ratios = 0.1 + 0.9 * odds / max(odds.mean(), 0.7)
            pace, last_move = pace + (min(second - last_move, 24) - pace) / 32, second
            jump = 0 if apart_since is None else abs(others) - abs(own)
            is_judged = linked and ("behind" in on or jump <= max(2 * limit, 3 * peer_movement))
            products = products if doubt else np.ones(64)
            doubt = np.clip(doubt - math.log(ratios[lag]) - 0.03, 0, 20) * is_judged
            products = np.clip(products * ratios / math.exp(0.1), math.exp(-0.3 * doubt), math.exp(30))
            best = math.log(products[math.ceil(1.5 * lag + 3) :].max(initial=1))
            score = min(best / 6.5, doubt / 3, (best + doubt) / 13) / (1 + 1.6 / max(pace, 2))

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

            score = max(score, level_score)
            on = on | {"behind"} if score > (0.25 if "behind" in on else 1) else on - {"behind"}

            if score <= 0.5 and apart_since is None and not was_on:
                moves += 1
                rate, most = 1 / min(moves, 2000), math.inf if moves < 8 else 10 * (movement + deviation)
                astray = np.clip(x - y - mean_gap, -most, most)
                mean_gap, wander = mean_gap + rate * astray, wander + rate * (abs(astray) - wander)
                most_apart = 3 * deviation + 0.05 * movement if linked else most
                gap += np.clip(apart, -most_apart, most_apart) * (rate if wander < 0.3 * movement else max(rate, 0.005))
                deviation += rate * (min(abs(apart), most_apart) - deviation)
                movement += rate * (min(abs(x - mean_x), most) - movement)
                error += max(rate, 0.01) * (abs(errors[lag]) - error)
                at_usual = 0.9995 * at_usual + (np.arange(30) == cells[lag])
                at_any = 0.9995 * at_any + np.bincount(cells, minlength=30) / 64
                fits += rate * (PRIOR[cells] - fits)
                lag = int(fits.argmax()) * bool(fits.max() > (1 + 2 * math.sqrt(rate)) * fits[0])
                leeway = (1.5 if linked else 1) / (1 + 200 / moves)
                is_sure = linked or moves >= (40 if fits[lag] > 1.3 * fits[-1] else 600)
                is_noise = moves >= 200 and deviation < 1.8 * leeway * error
                linked = is_noise or (is_sure and wander < 0.6 * leeway * movement)
            mean_x += (x - mean_x) / 100

        if linked and sample + 1 < len(xs):  # the newest prices, which are no sample yet
            newest = np.searchsorted(peer_seconds, second + 1)
            has_moved, now_apart = ys[newest] != ys[newest - 1], xs[sample + 1] - ys[newest] - gap
            if xs[sample + 1] == x and missed + has_moved >= most_missed and second + 1 - moved_at >= 60:
                on.add("stalled")
            if apart_since is not None and not calm:
                size, count = min(abs(apart), now_apart * np.sign(apart)), sum(bool(step[1]) for step in steps[1:])
                is_plain, count = is_own and size > 1.5 * limit, count + has_moved
                has_waited = second + 1 - apart_since >= (30 if is_plain and count > 1 else 60)
                is_far = size > max(limit, 0.7 * widest, 3 * peer_movement)
                if is_far and has_waited and count >= (1 if is_plain or size > 1.5 * movement else 10):
                    on.add("diverged")
        yield bool(linked), set(on), lag, deviation
