"""Servers on loopback that can be made to misbehave, and a daemon that starts at once because it is in this process."""

import asyncio
import ctypes
import json
import logging
import os
import shutil
import tempfile
import threading
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

import pytest
from aiohttp import web

from harness.servers import PATIENCE, Daemon, Kafka, wait_for
from monitor import runtime
from monitor.config import load_config
from monitor.report.status import Status

# The mock cluster makes a member that joins again wait for all but a second of its session.
QUICK = {"fetch.wait.max.ms": 10, "heartbeat.interval.ms": 100, "session.timeout.ms": 1100}


class ThreadDaemon(Daemon):
    """It can be neither killed nor sent a signal, and only one runs at a time."""

    def start(self):
        self.outcome, started = Future(), threading.Event()
        self._handler = logging.FileHandler(self.folder / "log")
        logger = logging.getLogger("monitor")
        logger.addHandler(self._handler)
        logger.setLevel(logging.INFO)

        async def run():
            config, stop, loop = load_config(self.config), asyncio.Event(), asyncio.get_running_loop()
            self._stop = lambda: loop.call_soon_threadsafe(stop.set)
            async with runtime.running(config, Status(), stop):
                started.set()
                await stop.wait()

        def main():
            try:
                self.outcome.set_result(asyncio.run(run()))
            except BaseException as error:
                self.outcome.set_exception(error)
            started.set()

        threading.Thread(target=main, daemon=True).start()
        started.wait(PATIENCE)
        return self

    def is_running(self):
        return not self.outcome.done()

    def until(self, condition, **options):
        def check():
            assert not self.outcome.done(), self.outcome.result()
            return condition()

        return wait_for(check, lambda: self.log, **{"pause": 0.02} | options)

    def stop(self):
        try:
            if not self.outcome.done():
                with suppress(RuntimeError):  # it has just ended by itself
                    self._stop()
                self.outcome.result(PATIENCE)
        finally:
            logging.getLogger("monitor").removeHandler(self._handler)
            self._handler.close()

    def __exit__(self, *_):
        self.stop()


class Exchange:
    """A WebSocket server that sends what it is told to whoever is connected, and keeps nothing for anyone else."""

    def __init__(self, tls=None):
        self.requests, self.heard, self.status, self.answers_pings = [], [], None, True
        self._tls, self._sockets, self._loop = tls, [], asyncio.new_event_loop()

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    def __enter__(self):
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        application = web.Application()
        application.router.add_get("/{path:.*}", self._serve)
        self._runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
        self._call(self._runner.setup())
        self._call(web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self._tls).start())
        self.url = f"ws{'s' * bool(self._tls)}://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    def __exit__(self, *_):
        self._call(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _serve(self, request):
        self.requests.append(request)
        if self.status:
            return web.Response(status=self.status)
        connection = web.WebSocketResponse(autoping=self.answers_pings)
        await connection.prepare(request)
        self._sockets.append(connection)
        async for frame in connection:
            self.heard += [frame.data] * (frame.type is web.WSMsgType.TEXT)
        return connection

    def send(self, messages):
        async def send():
            for message in messages:
                if isinstance(message, bytes):
                    await self._sockets[-1].send_bytes(message)
                else:
                    await self._sockets[-1].send_str(message if isinstance(message, str) else json.dumps(message))

        self._call(send())

    def hang_up(self, reason=b""):
        self._call(self._sockets[-1].close(message=reason))


class FaultyKafka(Kafka):
    """librdkafka's mock cluster through its C interface, where `rd_kafka_mock_X(cluster, ...)` is `mock("X", ...)`."""

    def __init__(self, brokers=1, **topics):
        import confluent_kafka

        folder = Path(confluent_kafka.__file__).parent
        if not (found := [*folder.parent.glob("confluent_kafka.libs/librdkafka*"), *folder.glob(".dylibs/librdk*")]):
            pytest.skip("confluent-kafka was not installed from a wheel")
        library = self._library = ctypes.CDLL(str(found[0]))
        for name in ("rd_kafka_conf_new", "rd_kafka_new", "rd_kafka_mock_cluster_new"):
            getattr(library, name).restype = ctypes.c_void_p
        library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
        error, settings = ctypes.create_string_buffer(512), ctypes.c_void_p(library.rd_kafka_conf_new())
        library.rd_kafka_conf_set(settings, b"log_level", b"0", error, 512)
        client = ctypes.c_void_p(library.rd_kafka_new(0, settings, error, 512))
        self._cluster = ctypes.c_void_p(library.rd_kafka_mock_cluster_new(client, brokers))
        if hasattr(library, "rd_kafka_mock_group_initial_rebalance_delay_ms"):
            self.mock("group_initial_rebalance_delay_ms", 0)
        for topic, partitions in ({"ticks": 1, "state": 1, "alerts": 1} | topics).items():
            self.mock("topic_create", topic, partitions, 1)
        super().__init__(self.mock("cluster_bootstraps").decode().split(",")[0])

    def mock(self, name, *arguments):
        if not (function := getattr(self._library, f"rd_kafka_mock_{name}", None)):
            pytest.skip(f"this librdkafka's mock cluster has no {name}")
        return function(self._cluster, *[each.encode() if isinstance(each, str) else each for each in arguments])

    def fail_next(self, request, *codes):
        """Both are numbers of Kafka's protocol."""
        self.mock(
            "push_request_errors_array", request, ctypes.c_size_t(len(codes)), (ctypes.c_int * len(codes))(*codes)
        )

    def expire(self, topic, partition, before):
        self.mock("partition_delete_records", topic, partition, ctypes.c_int64(before))


def quick_kafka():
    """The cluster that EFFMON_TEST_KAFKA names, or else a mock one in which a group forms without delay."""
    return Kafka() if os.environ.get("EFFMON_TEST_KAFKA") else FaultyKafka()


def delete_at_once(folder):
    """Moves it away first, since a daemon's threads may put files in it while it is being emptied."""
    shutil.rmtree(folder.rename(tempfile.mkdtemp(dir=folder.parent)), ignore_errors=True)
