"""A relay on loopback that can cut connections."""

import socket
import threading
from contextlib import suppress


class Relay:
    """Stands in front of an MQTT broker. It can cut every connection, or hang up on a publish as HiveMQ does."""

    def __init__(self, port, deny=None):
        self._port, self.deny = port, deny
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self._open, self.denied = set(), 0

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._close(self._server, *self._open.copy())

    def cut(self):
        self._close(*self._open.copy())

    def _close(self, *sockets):
        for each in sockets:
            self._open.discard(each)
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._server.accept()[0]:
                try:
                    broker = socket.create_connection(("127.0.0.1", self._port))
                except OSError:
                    client.close()
                    continue
                for source, target in ((client, broker), (broker, client)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._open.add(source)
                    threading.Thread(target=self._copy, args=(source, target, source is client), daemon=True).start()

    def _copy(self, source, target, from_client):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if from_client and self.deny and self.deny in data:
                    self.denied += 1
                    break
                target.sendall(data)
        self._close(source, target)
