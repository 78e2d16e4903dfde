"""The demo's feeds do what its introduction says, whatever the seed, and soon."""

from collections import defaultdict
from itertools import islice

import numpy as np
import pytest

from monitor.cli import demo_feeds
from monitor.config import load_config
from monitor.core.terminal import show
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.plan import make_plan
from monitor.report.status import Status
from monitor.report.summary import live_table
from monitor.report.views import Overview
from monitor.ticks import Ticks

SECONDS = 15


@pytest.mark.parametrize("seed", range(3))
def test_each_feed_tells_its_story(seed, capsys):
    status = Status()
    status.watch([engine := Engine(make_plan(load_config()), status.losses, charts=ChartSettings())])
    feeds, fired = demo_feeds.start(1_700_000_000 * 10**9, seed), defaultdict(set)
    for count in (1, round(SECONDS / demo_feeds.STEP_SECONDS)):
        for symbol, feed in feeds.items():
            events = engine.process(Ticks([symbol], np.concatenate(list(islice(feed, count)))))
            fired[symbol] |= {event.family for event in events if event.type == "alert"}
    assert list(fired) == list(demo_feeds.STORIES)
    assert [symbol for symbol, families in fired.items() if "peer" in families] == ["beta:SIM"]
    assert not status.losses.dropped
    assert fired["SIM-SMOOTHED"] & {"shift", "tradable"} == {"shift"}
    assert fired["SIM-TRADABLE"] & {"shift", "tradable"} == {"tradable"}
    assert fired["SIM-BOUNCE"] == fired["SIM-PREDICTABLE"] == {"direction", "dependence"}
    assert "dependence" in fired["SIM-GARCH"]
    assert [symbol for symbol, families in fired.items() if "feed" in families] == ["SIM-FROZEN"]

    overview = Overview(status.symbols())
    assert overview.row(overview.names.index("SIM-BOUNCE")).families["shift"].condition == "quiet"
    show(live_table(status))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    listed = [line.split()[0] for line in lines if line.startswith(("SIM", "WTI", "alpha", "beta"))]
    assert (set(listed[:3]), listed[3]) == ({"SIM-FROZEN", "SIM-SMOOTHED", "beta:SIM"}, "SIM-TRADABLE")
