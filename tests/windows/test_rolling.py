"""The incremental state against a literal recomputation, at every step."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import oracles
from monitor.jit.tables import Stores
from monitor.stats.keys import sort_keys
from monitor.stats.spec import parse_spec
from monitor.ticks.returns import RETURN
from monitor.windows.history import Batch, History
from monitor.windows.rolling import RollingWindows

# Stretches of one value, drawn from few, so that ties and constant runs are the rule.
stretches = st.lists(
    st.tuples(st.integers(-3, 3) | st.floats(-3, 3), st.sampled_from([1, 1, 1, 2, 5, 40])), min_size=30, max_size=60
)


@settings(max_examples=25)
@given(
    stretches,
    st.integers(20, 53),
    st.sampled_from([1, 1, 3, 7, 10, 19, 60]),
    st.integers(2, 4),
    st.integers(2, 7),
    st.sampled_from([0.1, 0.5, 0.77]),
    st.integers(2, 5),
    st.integers(0, 2**40),
    st.booleans(),
)
@pytest.mark.slow
def test_state_equals_a_recomputation(pieces, size, hop, m, d, p, block, origin, break_ties):
    values = np.resize(np.repeat([float(value) for value, _ in pieces], [count for _, count in pieces]), size + 130)
    keys = sort_keys(values, np.zeros(len(values)), 1, origin) if break_ties else values
    specs = (f"qs(m={m},d={d})", f"si(block={block},tail=0.1)", f"gr(p={p})")
    words, blocks, runs = map(parse_spec, specs)
    stores = Stores()
    history, windows = History(stores, size * 3 // 2), RollingWindows(stores, size, hop)
    stores.reserve(2)
    # Two symbols share the arrays: the series, and the same backwards. They come in batches of uneven lengths.
    returns = np.zeros((2, len(keys)), RETURN)
    returns["symbol"], returns["index"] = [[0], [1]], np.arange(1, len(keys) + 1)
    returns["value"], returns["key"] = [values, values[::-1]], [keys, keys[::-1]]
    visits, varies = [], []
    for part in np.split(returns, [1, size - 1, size, size + 1, size + 2, size + 70], axis=1):
        batch = Batch(part.ravel(), history, np.array([origin, origin]))
        rows = iter(due := windows.due(batch))
        visits += [(batch.returns[next(rows)], each, i) for each in windows.visit(batch, due) for i in range(len(each))]
        varies += batch.vary(due, size).tolist()
        history.extend(batch.returns)
    assert len(visits) == 2 * (130 // hop + 1)
    assert varies == [samples.vary[row] for _, samples, row in visits]
    for new, samples, row in visits:
        first = new["index"] - size
        own = returns["key"][new["symbol"], first : new["index"]]
        assert samples.keys[row].tolist() == own.tolist()
        assert samples.order[row].tolist() == sorted(range(size), key=own.__getitem__)
        counts = words.test.word_counts(samples)[row].reshape([d] * m)
        assert {tuple(word): counts[tuple(word)] for word in np.argwhere(counts)} == oracles.words(own, m, d)
        assert nonzero(blocks.test.block_counts(samples)[row]) == Counter(
            oracles.extremes_per_block(own, block, 0.1, origin + first)
        )
        assert runs.test.statistics(samples)[row] == pytest.approx(oracles.literal(runs, own))


def nonzero(counts):
    return {place: count for place, count in enumerate(counts.tolist()) if count}
