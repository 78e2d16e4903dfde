import asyncio
import base64
import os
import ssl
from contextlib import asynccontextmanager

import aiohttp
import pytest
import trustme

from harness.servers import PATIENCE, toml
from monitor.config import load_config
from monitor.config.address import Address
from monitor.core.errors import ConfigError, EffmonError
from monitor.report import connections
from monitor.report.access import Access
from monitor.report.server import serve
from monitor.report.status import Status
from tests.forked import finished
from tests.store.test_evidence import Tape, opened

AUTHORITY = trustme.CA()
PASSWORD = "pä:ss wörd"


def access(**keys):
    return Access(load_config({"metrics": keys}).metrics)


@pytest.fixture
def keys(tmp_path):
    issued = AUTHORITY.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert_file")
    issued.private_key_pem.write_to_path(tmp_path / "key_file")
    (tmp_path / "password_file").write_text(f"{PASSWORD}\r\n", "utf-8")
    return {"username": "desk"} | {key: str(tmp_path / key) for key in ("cert_file", "key_file", "password_file")}


def trusting(authority=AUTHORITY):
    context = ssl.create_default_context()
    authority.configure_trust(context)
    return context


@asynccontextmanager
async def serving(status=None, **keys):
    """Yields a function that makes a request on a new connection, and the port."""
    async with serve(status or Status(), Address("http", "127.0.0.1", 0), access(**keys)) as url:

        async def get(path, authorization=None, authority=AUTHORITY):
            headers = {"Authorization": authorization} if authorization else {}
            async with (
                aiohttp.ClientSession(headers=headers) as client,
                client.get(url + path, ssl=trusting(authority)) as response,
            ):
                return response.status, await response.text(), response.headers

        yield get, int(url.rpartition(":")[2])


def login(name, password):
    return "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()


def test_everything_but_the_probes_needs_the_password(keys):
    async def check():
        async with serving(**keys) as (get, _):
            assert [(await get(path))[0] for path in ("/healthz", "/readyz")] == [200, 503]
            for path in ("/", "/metrics", "/page/overview", "/episodes/0.csv", "/nothing"):
                status, _, headers = await get(path)
                assert (status, headers["WWW-Authenticate"][:5]) == (401, "Basic")
            wrong = [login("desk", ""), login("desk", PASSWORD[:-1]), login("other", PASSWORD), "Basic é", "Bearer x"]
            assert [(await get("/metrics", each))[0] for each in wrong] == [401] * len(wrong)
            assert "effmon_build_info" in (await get("/metrics", login("desk", PASSWORD)))[1]

    asyncio.run(check())


def test_a_renewed_certificate_is_taken_up_and_a_broken_one_is_not(keys, caplog):
    async def check():
        async with serving(**keys) as (get, _):
            other = trustme.CA()
            issued = other.issue_cert("127.0.0.1")
            issued.cert_chain_pems[0].write_to_path(keys["cert_file"])
            assert (await get("/healthz"))[0] == 200
            assert "the old certificate stays" in caplog.text
            issued.private_key_pem.write_to_path(keys["key_file"])
            assert (await get("/healthz", authority=other))[0] == 200

    asyncio.run(check())


@pytest.mark.parametrize(
    ("key", "content", "words"),
    [
        ("cert_file", None, "cannot read metrics.cert_file"),
        ("key_file", None, "cannot read metrics.key_file"),
        ("cert_file", b"junk", "as PEM"),
        ("key_file", b"", "as PEM"),
        ("key_file", AUTHORITY.private_key_pem.bytes(), "is not the key of"),
        ("password_file", None, "metrics.password_file"),
        ("password_file", b"\n", "is empty"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_named(keys, key, content, words):
    os.remove(keys[key])
    if content is not None:
        with open(keys[key], "wb") as file:
            file.write(content)
    with pytest.raises(ConfigError, match=words):
        access(**keys)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"username": "a"}, "needs both"),
        ({"password_env": "HOME"}, "needs both"),
        ({"username": "a:b", "password_env": "HOME"}, "colon"),
        ({"username": "a", "password_env": "EFFMON_TEST_UNSET"}, "is not set"),
        ({"key_file": "k"}, "needs cert_file"),
    ],
)
def test_half_a_login_is_refused(given, words):
    with pytest.raises(ConfigError, match=words):
        access(**given)


@pytest.mark.server
def test_a_bad_certificate_stops_the_start_with_one_line(tmp_path, keys):
    (tmp_path / "c.toml").write_text(toml({"metrics": {"cert_file": "password_file"}, "alerts": {"families": []}}))
    status, said = finished("run", "-c", tmp_path / "c.toml")
    assert (status, said.count("\n"), "as PEM" in said) == (2, 1, True)


@pytest.mark.parametrize("secure", [False, True])
def test_silent_clients_are_limited_and_closed(keys, secure, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 5)

    async def closed(clients):
        return [await asyncio.wait_for(reader.read(), PATIENCE) for reader, _ in clients] == [b""] * len(clients)

    async def check():
        async with serving(**keys if secure else {}) as (get, port):
            clients = [await asyncio.open_connection("127.0.0.1", port) for _ in range(12)]
            assert (await get("/healthz"))[0] == 200
            assert await closed(clients[:8])
            assert not any(reader.at_eof() for reader, _ in clients[8:])
        monkeypatch.setattr(connections, "IDLE_SECONDS", 0.05)
        async with serving(**keys if secure else {}) as (get, port):
            clients.append(await asyncio.open_connection("127.0.0.1", port))
            assert await closed(clients[-1:])
        for _, writer in clients:
            writer.close()

    asyncio.run(check())


def test_a_port_in_use_is_named():
    async def check():
        async with serving() as (_, port), serve(Status(), Address("http", "127.0.0.1", port), access()):
            pass

    with pytest.raises(EffmonError, match="already in use; change"):
        asyncio.run(check())


def test_an_episodes_ticks_are_served_and_a_404_says_why_not(tmp_path):
    status, tape = Status(), Tape(2000)
    tape.episode("0f", 1100, 1200, 1300)
    status.recorder = tape.play(opened(tmp_path))

    async def check():
        async with serving(status) as (get, _):
            assert (await get("/episodes/0f.csv"))[0] == 503
            status.health.calibrated = True
            code, text, headers = await get("/episodes/0f.csv")
            assert (code, text.count("\n"), headers["Content-Type"]) == (200, 1702, "text/csv")
            assert 'filename="A-0f.csv"' in headers["Content-Disposition"]
            assert (await get("/episodes/1f.csv"))[:2] == (404, "This episode is unknown here.\n")
            status.recorder.save()
            tape.play(opened(tmp_path, 0.04), 3000, save=True)
            code, text, _ = await get("/episodes/0f.csv")
            assert (code, "no longer kept" in text) == (404, True)

    asyncio.run(check())
