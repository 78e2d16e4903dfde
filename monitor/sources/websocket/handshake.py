"""Opens a connection, or says why it could not. No error repeats the url, whose path and query can hold secrets."""

import asyncio
import base64
import os
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import quote, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp

from monitor.config.source import PASSWORD, Source
from monitor.core.errors import ConfigError
from monitor.sources.feed import DisconnectedError, RefusedError, tls_context

_CONNECT_SECONDS = 15.0
_LARGEST_FRAME = 32 << 20  # a larger one ends the connection; an order book of a few MB must not
_LONGEST_BODY = 8000
_REFUSALS = {
    400: "check the url",
    401: "check the login",
    403: "check the login, and that it serves this address",
    404: "check the url's path",
    451: "it does not serve this country",
}
# Seconds, where there is no Retry-After. Binance answers 418 to an address that it has banned, for 2 minutes to 3 days.
_USUAL_WAITS = {429: 5.0, 418: 120.0}
LONGEST_WAIT = 3 * 86_400.0


def proxy_for(source: Source) -> str | None:
    """Finds the proxy. aiohttp's own reading would ignore https_proxy for wss://, and send logins from .netrc."""
    address, proxies = source.address, getproxies()
    names = [name for name in (address.scheme, "https" if address.secure else "http", "all") if name in proxies]
    if not names or proxy_bypass(str(address)):
        return None
    proxy = proxies[names[0]] if "://" in proxies[names[0]] else f"http://{proxies[names[0]]}"
    with suppress(ValueError):
        if (parts := urlsplit(proxy)).scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return proxy
    raise ConfigError(
        f"{names[0]}_proxy in the environment must look like http://HOST:PORT; to do without it, "
        f"add {address.host} to no_proxy"
    )


def retry_after(status: int, header: str) -> float:
    """Gives the seconds to wait. The header has a number of them, or a date."""
    seconds = _USUAL_WAITS.get(status, 0.0)
    with suppress(ValueError, OverflowError):
        seconds = mktime_tz(date) - time.time() if (date := parsedate_tz(header)) else float(header)
    return min(seconds, LONGEST_WAIT) if seconds > 0 else 0.0


class Handshake:
    """One attempt to connect."""

    def __init__(self, source: Source, password: str, quoted: Callable[[bytes], str]) -> None:
        self._source, self._password, self._quoted = source, password, quoted
        self._proxy = proxy_for(source)
        self._body = b""
        self.wait = 0.0  # the seconds for which the server wants to be left alone
        tracing = aiohttp.TraceConfig()  # the only way to the body of a refusal
        tracing.on_request_end.append(self._keep_body)
        self.session = aiohttp.ClientSession(trace_configs=[tracing])

    async def _keep_body(self, _: object, __: object, request: aiohttp.TraceRequestEndParams) -> None:
        if request.response.status >= 400 and request.response.content_type != "text/html":
            with suppress(aiohttp.ClientError, OSError):  # the status is what matters
                self._body = await asyncio.wait_for(request.response.content.read(_LONGEST_BODY), 1)

    async def connect(self, heartbeat: float) -> aiohttp.ClientWebSocketResponse:
        """Raises DisconnectedError."""
        source = self._source
        login = base64.b64encode(f"{source.username}:{self._password}".encode()).decode()
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                return await self.session.ws_connect(
                    source.url.replace(PASSWORD, quote(self._password, safe="")),
                    headers={"Authorization": f"Basic {login}"} if source.username else None,
                    heartbeat=heartbeat,
                    max_msg_size=_LARGEST_FRAME,
                    ssl=tls_context(source) or True,
                    proxy=self._proxy,
                )
        except aiohttp.ClientHttpProxyError as error:
            raise DisconnectedError(f"the environment's proxy answered HTTP {error.status}") from None
        except aiohttp.ClientResponseError as error:
            self.wait = retry_after(error.status, error.headers.get("Retry-After", "") if error.headers else "")
            raise self._refusal(error.status) from None
        except (aiohttp.ClientError, OSError) as error:
            raise self._failure(error) from None

    def _refusal(self, status: int) -> DisconnectedError:
        answer = f"HTTP {status}: {self._quoted(self._body)}" if self._body.strip() else f"HTTP {status}"
        if self.wait:
            return DisconnectedError(f"it answered {answer}, so it will be left alone for {self.wait:,.0f} s")
        if advice := _REFUSALS.get(status):
            server = f"the WebSocket server at {self._source.address}"
            return RefusedError(f"{server} refused the connection with {answer}; {advice}")
        return DisconnectedError(f"it answered {answer}, and not as a WebSocket server")

    def _failure(self, error: Exception) -> DisconnectedError:
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = getattr(getattr(error, "certificate_error", error), "verify_message", "")
            return RefusedError(
                f"TLS to {self._source.address} failed: certificate verify failed: {cause}; "
                "check ca_file and the host name"
            )
        if isinstance(error, ssl.SSLError):
            cause = "TLS failed; it may want ws:// or a client certificate"
        elif isinstance(error, aiohttp.ClientConnectorError):
            number = error.os_error.errno or 0
            cause = os.strerror(number) if number > 0 else error.os_error.strerror or "no route"
        else:
            cause = "it timed out" if isinstance(error, TimeoutError) else type(error).__name__
        return DisconnectedError(f"{cause}, through the environment's proxy" if self._proxy else cause)
