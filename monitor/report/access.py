"""TLS and basic authentication for the page and the metrics."""

import base64
import hmac
import logging
import os
import ssl
from contextlib import suppress

from monitor.config.daemon import Metrics
from monitor.core.errors import ConfigError

log = logging.getLogger(__name__)


class Access:
    """Checks logins, and holds the TLS context. Raises ConfigError if the certificate or the password cannot be had."""

    def __init__(self, settings: Metrics) -> None:
        self._settings = settings
        self._login = f"{settings.username}:{settings.password()}".encode(errors="surrogateescape")
        self._changed = self._last_changes()
        self._context = self._load() if settings.cert_file else None

    def admits(self, authorization: str) -> bool:
        """Tells whether a request with this Authorization header may go on."""
        if not self._settings.username:
            return True
        scheme, _, encoded = authorization.partition(" ")
        with suppress(ValueError):
            return scheme.lower() == "basic" and hmac.compare_digest(base64.b64decode(encoded), self._login)
        return False

    def context(self) -> ssl.SSLContext | None:
        """Gives the TLS context for a new connection. A renewed certificate is taken up without a restart."""
        if self._context and (changed := self._last_changes()) != self._changed:
            self._changed = changed
            try:
                self._context = self._load()
            except ConfigError as error:
                log.warning("%s; the old certificate stays", error)
        return self._context

    def _last_changes(self) -> list[int]:
        with suppress(OSError):
            return [os.stat(path).st_ctime_ns for path in (self._settings.cert_file, self._settings.key_file) if path]
        return []

    def _load(self) -> ssl.SSLContext:
        certificate, key = self._settings.cert_file, self._settings.key_file or self._settings.cert_file
        for name, path in (("cert_file", certificate), ("key_file", key)):
            try:
                open(path, "rb").close()
            except OSError as error:
                raise ConfigError(f"cannot read metrics.{name}, {path}: {error.strerror}") from None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            if getattr(error, "reason", None) in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                raise ConfigError("metrics.key_file is not the key of metrics.cert_file") from None
            raise ConfigError(
                "metrics.cert_file and key_file must hold a certificate and its unencrypted key, as PEM"
            ) from None
        return context
