import base64
import json
import logging
from urllib.parse import quote

import pytest

from monitor.config import load_config
from monitor.sources.feed import Message
from monitor.sources.secrets import Secrets, hidden_from_the_log

WORD = "kiwi/Héron+63"
TICK = {"symbol": "BTC-USD", "time": 1_700_000_000, "price": 101.1234}


def secrets_of(**table):
    config, secrets = load_config({"source": {"kind": "websocket", "url": "ws://127.0.0.1/"} | table}), Secrets()
    secrets.learn(config)

    def scrub(payload):
        payload = payload if isinstance(payload, str) else json.dumps(payload)
        return secrets.scrub([Message("", payload.encode(), 0, 0)], config.source)[0].payload.decode()

    return secrets, scrub


@pytest.mark.parametrize(
    "table",
    [
        {"password_env": "WORD", "subscribe": ['{"op":"login","password":"{password}"}']},
        {"subscribe": [json.dumps({"op": "auth", "args": ["desk", WORD]})]},
        {"subscribe": [json.dumps({"op": "hello", "args": [{"who": WORD}]})]},
        {"subscribe": [f"HELLO desk {WORD}"]},
        {"subscribe": [json.dumps({"op": "hello", "data": json.dumps({"who": WORD})})]},
        {"ping": json.dumps({"session": WORD})},
        {"url": f"ws://127.0.0.1/v1?k={quote(WORD, safe='')}"},
        {"url": f"ws://127.0.0.1/v1/{quote(WORD, safe='')}/stream"},
    ],
)
def test_a_secret_is_hidden_wherever_it_is_written_and_however_it_is_repeated(monkeypatch, table):
    monkeypatch.setenv("WORD", WORD)
    secrets, scrub = secrets_of(**table)
    for echo in (
        WORD,
        json.dumps(WORD),
        json.dumps(json.dumps(WORD)),
        quote(WORD, safe=""),
        quote(WORD),
        WORD.replace("k", "K"),
    ):
        reply = f"error: bad request {echo}"
        assert "iwi" not in scrub(reply) + secrets.quote(reply.encode())
        assert "bad request" in secrets.quote(reply.encode())


def test_a_login_is_taken_out_of_a_tick_and_the_tick_stays_as_it_was(monkeypatch):
    monkeypatch.setenv("EFFMON_PASSWORD", "1234")
    _, scrub = secrets_of(username="me", subscribe=['{"op":"auth","args":["sesame","BTC-USD"]}'])
    assert json.loads(scrub(TICK | {"key": "sesame"})) == TICK | {"key": ""}
    assert scrub({"denied": "1234", "login": base64.b64encode(b"me:1234").decode()}) == '{"denied": "9", "login": ""}'


@pytest.mark.parametrize("word", ["sesame", 902_817])
@pytest.mark.parametrize(
    "table",
    [
        lambda word: {"subscribe": [json.dumps({"args": [f"S{i}@trade" for i in range(99)], "desk": word})]},
        lambda word: {"url": f"ws://127.0.0.1/{word}"},
        lambda word: {"url": f"ws://127.0.0.1/?k={word}"},
    ],
    ids=["subscribe", "path", "query"],
)
def test_a_plain_word_is_taken_out_of_ticks_too(table, word):
    secrets, scrub = secrets_of(**table(word))
    assert json.loads(scrub(TICK | {"price": 1.902817})) == TICK | {"price": 1.902817}
    for _ in range(2):
        assert json.loads(text := scrub(TICK | {"for": word})).items() > TICK.items()
        assert str(word) not in text + secrets.quote(f"no {word}".encode())


def test_what_a_tick_needs_stays_and_is_named_in_the_log_from_then_on():
    secrets, scrub = secrets_of(subscribe=['{"op":"subscribe","args":["BTC-USD","kraken"],"symbols":["ETH-USD"]}'])
    assert secrets.quote(b"no ETH-USD, no BTC-USD") == "no ETH-USD, no ***"
    assert json.loads(scrub(TICK | {"venue": "kraken"})) == TICK | {"venue": "kraken"}
    assert secrets.quote(b"no BTC-USD") == "no BTC-USD"


def test_one_tick_that_holds_the_passwords_digits_spares_no_other_message(monkeypatch):
    monkeypatch.setenv("EFFMON_PASSWORD", "1234")
    secrets, _ = secrets_of()
    batch = [Message("", json.dumps(each).encode(), 0, 0) for each in (TICK, {"denied": "1234"})]
    tick, reply = secrets.scrub(batch, load_config().source)
    assert (tick, b"1234" in reply.payload) == (batch[0], False)


def test_no_password_reaches_the_log_even_in_a_traceback(monkeypatch, caplog):
    monkeypatch.setenv("PAGE", "page-word")
    monkeypatch.setenv("https_proxy", "http://me:proxy-word@127.0.0.1:1")
    source = {"kind": "kafka", "kafka": {"ssl": {"key": {"password": "key-word"}}}}
    config = load_config({"source": source, "metrics": {"username": "desk", "password_env": "PAGE"}})
    monkeypatch.setattr(logger := logging.getLogger("monitor"), "handlers", [caplog.handler])
    with hidden_from_the_log(config):
        logger.error("%s and proxy-word", "page-word", exc_info=ValueError("key-word"))
    assert "*** and ***\nValueError: ***" in caplog.text
    assert "-word" not in caplog.text


def test_a_message_that_the_filter_leaves_out_does_not_become_a_tick():
    _, scrub = secrets_of(subscribe=['{"args":["trades","index"]}'], filter={"kind": {"not": "index"}})
    assert json.loads(scrub(TICK | {"kind": "index"}))["kind"] == "index"


def test_a_key_in_the_name_of_a_channel_is_hidden():
    secrets, scrub = secrets_of(subscribe=['{"op":"subscribe","channel":"private.kiwi-Heron-63"}'])
    assert (scrub("bad kiwi-Heron-63"), secrets.quote(b"bad kiwi-Heron-63")) == ("bad ", "bad ***")
