import asyncio
import json
import zlib
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config.source import Source
from monitor.sources.feed import EXACTLY_ONCE, FIRST_OF_CONNECTION, OVERSIZED, REDELIVERED, RETAINED, DisconnectedError
from monitor.sources.mqtt.feed import MqttFeed
from monitor.sources.mqtt.packets import PacketReader
from monitor.sources.mqtt.repeats import Repeats
from tests.sources.stand_in import now, skipping_loop

FIRST, AGAIN = FIRST_OF_CONNECTION, REDELIVERED


class Receiver:
    """Connects once, and acknowledges nothing unless it is told to."""

    def __init__(self, url, folder):
        self.feed = MqttFeed(Source(url=url), folder, has_run=False)
        self.got, self.acknowledgements, self.gaps, self.is_paused = [], [], [], False
        self.subscribed = asyncio.Event()

    async def __aenter__(self):
        self._reading = asyncio.create_task(self.feed.read(self))
        await asyncio.wait_for(self.subscribed.wait(), 30)
        return self

    async def __aexit__(self, *_):
        await asyncio.sleep(0.1)
        assert self._reading.cancel()
        await asyncio.wait([self._reading])

    async def until(self, condition):
        async with asyncio.timeout(30):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    async def until_resumed(self):
        await self.until(lambda: not self.is_paused)

    def set_subscribed(self, _):
        self.subscribed.set()

    def deliver(self, messages, acknowledge):
        self.got += messages
        self.acknowledgements.append(acknowledge)

    def report(self, gap):
        self.gaps.append(gap)


def test_only_acknowledged_messages_leave_the_broker_and_a_paused_reader_loses_none(mosquitto, tmp_path):
    async def sessions():
        async with Receiver(mosquitto.url, tmp_path) as first:
            first.is_paused = True
            await asyncio.to_thread(mosquitto.publish, range(600))
            assert first.got == []
            first.is_paused = False
            await first.until(lambda: len(first.got) == 600)
            for acknowledge in first.acknowledgements:
                acknowledge()
            await asyncio.to_thread(mosquitto.publish, range(600, 900))
            await first.until(lambda: len(first.got) == 900)
        async with Receiver(mosquitto.url, tmp_path) as second:
            await second.until(lambda: len(second.got) == 300)
        return first, second

    first, second = asyncio.run(sessions())
    assert [int(message.payload) for message in first.got] == list(range(900))
    assert [message[:3] for message in second.got] == [message[:3] for message in first.got[600:]]
    assert [message.flags for message in second.got] == [AGAIN | FIRST] + [AGAIN] * 299
    assert first.gaps == second.gaps == []


def test_an_idle_connection_is_kept_alive_and_a_mute_broker_is_given_up(tmp_path):
    async def broker(reader, writer):
        """Answers for ten minutes, and notes when it hears a ping."""
        keepalives.append(int.from_bytes((await reader.read(1000))[10:12]))
        writer.write(b"\x20\x02\x00\x00")  # CONNACK
        writer.write(b"\x90\x03" + (await reader.read(1000))[2:4] + b"\x01")  # SUBACK
        while await reader.read(2) == b"\xc0\x00":
            pings.append(now())
            writer.write(b"\xd0\x00" * (now() < 600))
        writer.close()

    async def session():
        async with await asyncio.start_server(broker, "127.0.0.1", 0) as server:
            receiver = Receiver(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}", tmp_path)
            with pytest.raises(DisconnectedError, match="did not answer"):
                await receiver.feed.read(receiver)
            return now()

    keepalives, pings = [], [0]
    with asyncio.Runner(loop_factory=skipping_loop) as runner:
        assert 600 < runner.run(session()) <= 600 + 1.5 * keepalives[0]
    assert max(later - earlier for earlier, later in pairwise(pings)) < keepalives[0]


def encoded(topic, payload, packet_id, qos, retain=False, dup=False):
    """By amqtt, which shares no code with the reader."""
    from amqtt.mqtt.publish import PublishPacket

    return bytes(PublishPacket.build(topic, payload, packet_id if qos else None, dup, qos, retain).to_bytes())


PUBLISHES = st.tuples(
    st.sampled_from(["a", "ticks/日経", "long/" * 60]),
    st.sampled_from([0, 1, 100, 127, 128, 16_384]).map(lambda size: b"7" * size),
    st.integers(1, 65_535),
    st.integers(0, 2),
    st.booleans(),
    st.booleans(),
)


@settings(max_examples=30)
@given(st.lists(PUBLISHES, max_size=5), st.sampled_from([7, 131, 10**6]))
def test_packets_are_read_however_the_stream_is_cut(publishes, step):
    ping, reader = b"\xd0\x00", PacketReader()
    stream = b"".join(encoded(*each) + ping for each in publishes)
    read = [reader.feed(stream[at : at + step]) for at in range(0, len(stream), step)]
    assert [packet for each in read for packet in each[1]] == [ping] * len(publishes)
    assert [message for each in read for message in each[0]] == [
        (topic, payload, packet_id * bool(qos), AGAIN * dup | RETAINED * retain | EXACTLY_ONCE * (qos == 2))
        for topic, payload, packet_id, qos, retain, dup in publishes
    ]


def test_an_oversized_message_is_skipped_without_being_held():
    stream, reader, got = encoded("big", b"1" * 5_000_000, 1, 1) + encoded("small", b"2", 2, 1), PacketReader(), []
    for at in range(0, len(stream), 50_000):
        got += reader.feed(stream[at : at + 50_000])[0]
        assert len(reader._rest) < 200_000
    assert got == [("big", b"", 1, OVERSIZED), ("small", b"2", 2, 0)]


@pytest.mark.parametrize(
    "stream", [b"\x30\xff\xff\xff\xff\x01", b"\x32\x03\x00\x09x", b"\x30\x00", b"\x20\xff\xff\x7f"]
)
def test_what_is_not_mqtt_ends_the_connection(stream):
    with pytest.raises(ConnectionError):
        PacketReader().feed(stream)


@pytest.mark.parametrize(
    ("before", "after", "repeated"),
    [
        # The lowest free id, with a price that does not change.
        ([1] * 50, [(1, FIRST), *[(1, 0)] * 49], []),
        ([1], [(1, FIRST), (1, 0)], []),
        ([1, 2, 3, 1, 2], [(1, FIRST), (2, 0), (3, 0)], []),
        ([1, 2, 3, 1, 2], [(1, FIRST | AGAIN), (2, AGAIN), (1, 0), (2, 0)], [0, 1]),
        ([1, 2, 1], [(3, FIRST | AGAIN), (2, AGAIN)], []),
        # Ids that count up: a kill of effmon, a crash of the broker, and a retry on the same connection.
        ([1, 2, 3], [(2, FIRST | AGAIN), (3, AGAIN), (4, AGAIN), (5, 0)], [0, 1]),
        ([1, 2, 3], [(2, FIRST), (3, 0), (4, 0), (1, 0)], [0, 1]),
        ([1, 2, 3], [(3, AGAIN), (4, 0)], [0]),
    ],
)
@pytest.mark.parametrize("restarted", [False, True])
def test_repeats_are_told_from_new_messages_under_the_same_id(before, after, repeated, restarted):
    repeats, checksum = Repeats(), zlib.crc32(b"101.5")
    assert not any(repeats.is_repeat(each, checksum, FIRST * (i == 0)) for i, each in enumerate(before))
    if restarted:
        saved, repeats = json.loads(json.dumps(repeats.save())), Repeats()
        repeats.restore(saved)
    assert [i for i, (each, flags) in enumerate(after) if repeats.is_repeat(each, checksum, flags)] == repeated
