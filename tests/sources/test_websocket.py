"""How the WebSocket feed behaves towards exchanges. Time is scaled, and nothing leaves loopback."""

import asyncio
import gzip
import os
import random
import zlib
from bisect import bisect_left
from email.utils import formatdate

import numpy as np
import pytest
from aiohttp import WSMsgType, web

from monitor.config import load_config, override
from monitor.core.errors import ConfigError
from monitor.sources.feed import RefusedError
from monitor.sources.websocket.dialects import is_refusal
from monitor.sources.websocket.handshake import proxy_for
from tests.sources.stand_in import MONDAY, Run, accept, now, tick

HOUR = 3600


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def most_within(times, seconds):
    return max(end - bisect_left(times, time - seconds) for end, time in enumerate(times, 1))


def saying(*messages, heard=None):
    """An exchange that sends these, and then only listens."""

    async def serve(request):
        socket = await accept(request)
        for message in messages:
            await (socket.send_bytes if isinstance(message, bytes) else socket.send_str)(message)
        async for frame in socket:
            (heard if heard is not None else []).append(frame.data)
        return socket

    return serve


def flaky_hours(seed):
    """The times of attempts, of the client's frames, and of the ends of bans. The exchange's mood changes often."""
    rng, frames, bans = random.Random(seed), [], []
    moods = ["sound", "brief", "just sound", "down", "busy", "mute", "refusing", "cut"]
    mood_at = [*rng.sample(moods, 8), *rng.sample(moods, 8)]
    random.seed(seed)

    async def talk(socket, mood):
        until = now() + {"sound": 800, "brief": 1.1, "just sound": 62, "mute": 800, "refusing": 4}[mood]
        await socket.send_str('{"event":"error","msg":"Too many requests"}' if mood == "refusing" else tick())
        while now() < until:
            await socket.ping()
            await asyncio.sleep(min(20, until - now() + 0.001))
            if mood != "mute":
                await socket.send_str(tick())
        await socket.close(code=1013)

    async def serve(request):
        mood = mood_at[int(now() // 900) % 16]
        if mood == "busy":
            bans.append((now(), now() + (wait := rng.choice([1, 30, 120]))))
            return web.Response(status=429, headers={"Retry-After": str(wait)})
        if mood == "down" or (mood == "just sound" and len(request.run.attempts) % 6):
            return web.Response(status=503)
        socket = await accept(request, autoping=False)
        if mood == "cut":
            request.transport.abort()
            return socket
        talking = asyncio.create_task(talk(socket, mood))
        frames.append(own := [])
        async for frame in socket:
            own.append(now())
            if frame.type is WSMsgType.PING:
                await socket.pong(frame.data)
        own.append(now())
        talking.cancel()
        await asyncio.gather(talking, return_exceptions=True)
        return socket

    run = Run(serve, 4 * HOUR, source={"subscribe": [f"stream {i}" for i in range(8)], "ping": "ping"})
    return run.attempts, frames, bans


@pytest.mark.slow
def test_a_flaky_exchange_is_asked_inside_the_published_limits():
    attempts, frames, bans = flaky_hours(0)
    assert len(attempts) > 170 and attempts[-1] > 3.5 * HOUR and len(bans) > 9
    assert most_within(attempts, 600) <= 150 / 2  # Kraken's; Binance's is 300 in 5 minutes
    assert max(most_within(own, 1) for own in frames) <= 5  # Binance's, for frames of every kind
    assert not [at for start, end in bans for at in attempts[bisect_left(attempts, start) :][:2] if start < at < end]


def test_pauses_grow_while_connections_end_early_and_start_afresh_after_a_sound_one():
    async def serve(request):
        socket = await accept(request)
        await socket.send_str(tick())
        await asyncio.sleep(25 if len(request.run.attempts) != 9 else 0)
        for _ in range(4 * (len(request.run.attempts) == 9)):
            await socket.send_str(tick())
            await asyncio.sleep(25 - 6)
        await socket.close()
        return socket

    steps = np.diff(Run(serve, 500).attempts)
    assert steps[0] < 26 and 40 <= steps[7] <= 56 and 76 < steps[8] < 77


@pytest.mark.parametrize(
    ("status", "header", "least"),
    [
        (429, "120", 120),
        (503, formatdate(MONDAY + 300, usegmt=True), 300),
        (403, "45", 45),
        (418, None, 120),
        (429, "soon", 5),
        (503, "nan", 0),
    ],
)
def test_retry_after_is_obeyed(status, header, least):
    async def serve(request):
        return web.Response(status=status, text="slow down", headers={"Retry-After": header} if header else {})

    run = Run(serve, least + 5)
    assert least <= run.attempts[1] - run.attempts[0] <= least + 1
    assert f"HTTP {status}: slow down" in str(run.causes[0]) and not isinstance(run.causes[0], RefusedError)


def test_retry_after_outlives_a_restart(tmp_path, monkeypatch, caplog):
    async def serve(request):
        return web.Response(status=429, headers={"Retry-After": "600"})

    monkeypatch.setattr("monitor.config.address.Address.__str__", lambda _: "the same server")
    assert len(Run(serve, 5, folder=tmp_path).attempts) == 1
    assert 600 <= Run(serve, 700, folder=tmp_path).attempts[0] <= 601
    assert "asked to be left alone" in caplog.text


def test_a_refusal_is_final_only_from_a_server_that_never_let_us_in():
    async def serve(request):
        if len(request.run.attempts) != 2:
            return web.Response(status=403)
        await (socket := await accept(request)).close()
        return socket

    assert [isinstance(cause, RefusedError) for cause in Run(serve, 10).causes[:3]] == [True, False, False]


def test_compressed_frames_are_read_and_a_bomb_is_not():
    text = tick().encode()
    frames = [gzip.compress(text), zlib.compress(text), zlib.compress(text, wbits=-15), text, b"101.5"]
    cut_short = gzip.compress(text)[:-9]
    run = Run(saying(*frames, gzip.compress(bytes(1 << 24)), cut_short), 5)
    assert run.payloads == [text] * 4 + [b"101.5", b"", cut_short]


def test_pings_are_echoed_and_pongs_are_no_ticks():
    heard, ticks = [], [tick("ping"), tick("pong")]
    pings = [gzip.compress(b'{"ping": 17}'), "ping", "Ping", '{"id":4,"method":"public/heartbeat"}']
    pongs = ["pong", '{"success":true,"ret_msg":"pong","op":"ping"}']
    echo = {"public/heartbeat": "public/respond-heartbeat"}
    run = Run(saying(*pings, *pongs, '{"type":"ping"}', *ticks, heard=heard), 5, source={"echo": echo})
    assert heard == ['{"pong": 17}', "pong", "Pong", '{"id":4,"method":"public/respond-heartbeat"}']
    assert [payload.decode() for payload in run.payloads] == ['{"type":"ping"}', *ticks]


REFUSALS = [
    '{"code":2,"msg":"Invalid request: unknown variant"}',
    '{"error":"Currency pair not supported X/Y","method":"subscribe"}',
    '{"type":"error","message":"Failed to subscribe"}',
    '{"success":false,"ret_msg":"handler missing","op":"subscribe"}',
    '{"status":"nope","err-code":"bad-symbol"}',
    '[{"ev":"status","status":"auth_failed"}]',
    '{"code":0,"msg":"Not Subscribed successfully! Blocked!"}',
    '[{"T":"x","code":406,"msg":"one session for each key"}]',
    "Unauthorized",
]
ACCEPTANCES = [
    '{"result":null,"id":1}',
    '{"event":"subscribe","error":null,"result":{"status":"success"}}',
    '{"errorCode":0,"errors":[],"failTopics":[],"success":true,"code":200}',
    '{"type":"quote","side":"unknown"}',
]


def test_refusals_are_told_from_acceptances():
    assert [each for each in REFUSALS + ACCEPTANCES if is_refusal(each.encode())] == REFUSALS


def test_a_rejected_subscription_is_quoted_never_ready_and_tried_again(caplog):
    run = Run(saying(ACCEPTANCES[0], REFUSALS[1]), 400, source={"subscribe": ["trades"]})
    assert (run.readiness, len(run.attempts)) == ([], 2)
    assert REFUSALS[1] in caplog.text


def test_one_refusal_among_ticks_is_only_logged(caplog):
    run = Run(saying(REFUSALS[0], tick(), REFUSALS[2], tick("error")), 20)
    assert [ready for _, ready in run.readiness] == [True]
    assert [message.partition(": ")[2] for message in caplog.messages] == [REFUSALS[0], REFUSALS[2]]


def test_words_that_are_not_known_for_a_refusal_are_quoted_too_and_believed_the_second_time(caplog):
    run = Run(saying("hello", "we do not do those", *["beat"] * 9), 400)
    assert "it said hello and we do not do those and beat" in caplog.messages[0]
    assert (len(run.readiness), len(run.attempts)) == (1, 2)


def test_quotes_hold_no_secret_and_no_escape(monkeypatch, caplog):
    monkeypatch.setenv("EFFMON_PASSWORD", "hunter/2")
    sent = '{"apiKey":"sesame","params":"{password}","also":"A1b2C3d4E5f6G7h8I9j0K1"}'

    async def serve(request):
        socket = await accept(request)
        heard = (await socket.receive()).data.replace("/", "\\/")
        await socket.send_str(f"\x1b[2J\nInvalid request {heard} at {request.raw_path}")
        await socket.close(message=b"hunter/2 has expired")
        return socket

    run = Run(serve, 0.2, "/hush?key=swordfish&p={password}", {"subscribe": [sent]})
    shown = f"{caplog.messages} {run.causes[0]}"
    assert "Invalid request" in shown and "*** has expired" in shown
    assert not [each for each in ("hunter", "sesame", "A1b2", "hush", "swordfish", "\x1b", "\n") if each in shown]


def ticking(times):
    """An exchange that ticks at these times, and has a heartbeat."""

    async def serve(request):
        socket = await accept(request)
        while not socket.closed:
            due = next((time for time in times if time > now()), np.inf)
            try:
                await socket.receive(min(due - now() + 0.001, 15))
            except TimeoutError:
                await socket.send_str(tick() if now() >= due else '{"channel":"heartbeat"}')
        return socket

    return serve


def test_a_socket_that_stops_ticking_is_given_up_after_stale_after():
    run = Run(ticking(range(1, 1000, 10)), 1500)
    assert len(run.attempts) == 2 and 991 + 300 <= run.attempts[1] <= 991 + 375
    assert "no tick came" in str(run.causes[0]) and run.gaps == ["outage"]
    assert 26 < Run(ticking([1]), 40, metrics={"stale_after": 5}).attempts[1] < 40
    assert len(Run(ticking([1]), 1500, metrics={"stale_after": 0}).attempts) == 1


@pytest.mark.parametrize("in_a_group", [False, True])
def test_silence_counts_only_while_the_market_is_open(in_a_group):
    config = {"series": {"hours": "01:00-02:00"}}
    run = Run(ticking([]), 4000, **{"groups": [{"name": "all", "symbols": ["*"], **config}]} if in_a_group else config)
    assert len(run.attempts) == 2 and HOUR + 300 <= run.attempts[1] <= HOUR + 315


def test_a_feed_that_is_merely_slow_is_soon_left_in_peace():
    assert len(Run(ticking(range(1, 3 * HOUR, 900)), 3 * HOUR).attempts) <= 3


def test_neither_our_own_pause_nor_an_old_filter_is_taken_for_silence():
    async def serve(request):
        run, loop = request.run, asyncio.get_running_loop()
        loop.call_at(5, setattr, run, "config", override(run.config, source={"filter": {"symbol": "X"}}))
        loop.call_at(10, setattr, run, "is_paused", True)
        loop.call_at(50, setattr, run, "is_paused", False)
        return await ticking(range(1, 100))(request)

    run = Run(serve, 100, source={"filter": {"symbol": "Y"}}, metrics={"stale_after": 8})
    assert (len(run.attempts), len(run.payloads)) == (1, 99)


def test_the_connection_goes_through_the_proxy(monkeypatch):
    async def serve(request):
        """Both the exchange, which says whether it was asked as a proxy is, and its own proxy."""
        monkeypatch.setenv("http_proxy", f"me:secret@127.0.0.1:{request.run.port}")
        return web.Response(status=503, text=request.headers.get("Proxy-Authorization", "direct"))

    direct, proxied = map(str, Run(serve, 5).causes[:2])
    assert "direct" in direct and "Basic bWU6c2VjcmV0" in proxied


def test_which_proxy_is_chosen(monkeypatch):
    def chosen(url):
        return proxy_for(load_config({"source": {"kind": "websocket", "url": url}}).source)

    monkeypatch.setenv("HTTPS_PROXY", "http://127.0.0.1:1")
    assert (chosen("wss://localhost"), chosen("ws://localhost")) == ("http://127.0.0.1:1", None)
    monkeypatch.setenv("all_proxy", "socks5://me:secret@127.0.0.1:2")
    with pytest.raises(ConfigError, match=r"^all_proxy in the environment must look like http://HOST:PORT;"):
        chosen("ws://localhost")
    monkeypatch.setenv("no_proxy", "localhost")
    assert chosen("wss://localhost") is chosen("ws://localhost") is None
