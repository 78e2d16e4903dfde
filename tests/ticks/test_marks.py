"""What a message says of its tick, from the decoder through the gate."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from monitor.config.fields import Fields
from monitor.sources.messages.decoder import Decoder
from tests.series.streams import Stream

AUTUMN = {
    "America/New_York": datetime(2024, 11, 3, 3, tzinfo=UTC),
    "Europe/London": datetime(2024, 10, 26, 22, tzinfo=UTC),
}


def through_gate(messages, fields=None, zone=""):
    """With a new decoder for each message, as after a kill."""
    stream, returns = Stream(), []
    for message in messages:
        decoder = Decoder(fields or Fields(), {}, pytest.fail, timezone=zone)
        decoder.add(json.dumps(message).encode(), "X")
        returns.append(stream.push(decoder.take().rows).copy())
    return np.concatenate(returns), stream.losses


def local_ticks(zone, step, numbered=False):
    moments = [AUTUMN[zone] + timedelta(seconds=seconds) for seconds in range(0, 6 * 3600, step)]
    ticks = [
        {"time": f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%dT%H:%M:%S}", "price": 100.5 + i % 7}
        | ({"seq": i} if numbered else {})
        for i, moment in enumerate(moments)
    ]
    return ticks, [int(moment.timestamp()) * 10**9 for moment in moments[1:]]


@pytest.mark.parametrize("zone", AUTUMN)
@pytest.mark.parametrize(("step", "in_a_message"), [(50, 1), (50, 5), (1200, 1), (1200, 2), (3600, 1)])
def test_the_hour_that_repeats_is_kept(zone, step, in_a_message):
    ticks, times = local_ticks(zone, step)
    messages = [ticks[:1], *(ticks[i : i + in_a_message] for i in range(1, len(ticks), in_a_message))]
    returns, losses = through_gate(messages, zone=zone)
    assert (returns["time"].tolist(), losses.dropped) == (times, {})


@pytest.mark.parametrize("at", [200, 240])
def test_a_redelivery_in_either_pass_is_still_a_duplicate(at):
    ticks, times = local_ticks("America/New_York", 50, numbered=True)
    returns, losses = through_gate(ticks[:at] + ticks[at - 40 :], zone="America/New_York")
    assert (returns["time"].tolist(), losses.dropped) == (times, {"duplicate": 40})


def test_a_time_with_an_offset_is_never_moved():
    ticks = [{"time": f"2024-11-03T01:{minute}:00-04:00", "price": 1.5} for minute in (30, 31, 20, 32)]
    assert through_gate(ticks, zone="America/New_York")[1].dropped == {"late": 1}


def test_merged_ids_are_not_missing_but_lost_ones_still_are():
    counts = [1, 3, 2, 40, 1] * 10
    ticks = [
        {"time": 1_700_000_000 + i, "price": 100.5 + i % 3, "seq": int(last), "n": str(count)}
        for i, (count, last) in enumerate(zip(counts, np.cumsum(counts), strict=True))
    ]
    returns, losses = through_gate(ticks, Fields(seq_count="n"))
    assert (len(returns), losses.never_arrived) == (49, 0)
    assert returns["flags"].tolist() == through_gate(ticks)[0]["flags"].tolist()
    assert through_gate(ticks[:21] + ticks[23:], Fields(seq_count="n"))[1].never_arrived == 3 + 2
