"""TLS and basic authentication for the page and the metrics."""

import base64
import hmac
import logging
import os
import ssl
from contextlib import suppress
from typing import Any

from monitor.config.daemon import Metrics
from monitor.core.errors import ConfigError

log = logging.getLogger(__name__)


class Access:
    """Checks logins, and holds the TLS context. Raises ConfigError if the certificate or the password cannot be had."""

    def __init__(self, settings: Metrics) -> None:
        self._is_open = not settings.username
        self._login = f"{settings.username}:{settings.password()}".encode(errors="surrogateescape")
        self._files = {"cert_file": settings.cert_file, "key_file": settings.key_file or settings.cert_file}
        self._changed = self._last_changes()
        self.context = self._latest = self._load() if settings.cert_file else None

    def admits(self, authorization: str) -> bool:
        """Tells whether a request with this Authorization header may go on."""
        scheme, _, encoded = authorization.partition(" ")
        with suppress(ValueError):
            if scheme.lower() == "basic" and hmac.compare_digest(base64.b64decode(encoded), self._login):
                return True
        return self._is_open

    def _renew(self, connection: Any, *_: object) -> None:
        """Gives a new connection the latest certificate, so that a renewed one needs no restart."""
        if (changed := self._last_changes()) != self._changed:
            self._changed = changed
            try:
                self._latest = self._load()
            except ConfigError as error:
                log.warning("%s; the old certificate stays", error)
        connection.context = self._latest

    def _last_changes(self) -> list[int]:
        with suppress(OSError):
            return [os.stat(path).st_ctime_ns for path in self._files.values()]
        return []

    def _load(self) -> ssl.SSLContext:
        for name, path in self._files.items():
            try:
                open(path, "rb").close()
            except OSError as error:
                raise ConfigError(f"cannot read metrics.{name}, {path}: {error.strerror}") from None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.sni_callback = self._renew
        try:
            context.load_cert_chain(self._files["cert_file"], self._files["key_file"], password="")
        except OSError as error:
            if getattr(error, "reason", None) in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                raise ConfigError("metrics.key_file is not the key of metrics.cert_file") from None
            raise ConfigError("metrics.cert_file and key_file need a certificate and unencrypted key, as PEM") from None
        return context
