"""Where a server is."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from monitor.core.errors import ConfigError

_PORTS = {"mqtt": 1883, "mqtts": 8883, "kafka": 9092, "ws": 80, "wss": 443}


class Address(NamedTuple):
    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def kind(self) -> str:
        return {"mqtts": "mqtt", "ws": "websocket", "wss": "websocket"}.get(self.scheme, self.scheme)

    @property
    def secure(self) -> bool:
        return self.scheme in ("mqtts", "wss")


def parse_url(url: str) -> Address:
    """Finds the server in a URL. Errors never repeat the URL, in case there is a password in it."""
    # A WebSocket's path is its own business: Binance names its streams like btcusdt@aggTrade.
    server = re.match(r"wss?://[^/?#]*|.*", url, re.S | re.I)
    if server and "@" in server[0]:
        raise ConfigError("the url must not hold a user or password; use username with password_env or password_file")
    try:
        parts = urlsplit(url)
        if parts.scheme in _PORTS and parts.hostname and not re.search(r"[\s{}\0]", parts.netloc):
            parts.hostname.encode("idna")
            return Address(parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme])
    except ValueError:
        pass
    raise ConfigError(
        "the url must look like mqtt://HOST:PORT, mqtts://HOST:PORT, kafka://HOST:PORT, wss://HOST/PATH or ws://HOST/PATH"
    )
