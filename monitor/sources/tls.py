"""TLS for mqtts:// and wss://."""

import ssl

from monitor.config.source import Source
from monitor.core.errors import ConfigError


def tls_context(source: Source) -> ssl.SSLContext | None:
    if not source.address.secure:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=source.ca_file or None)
        if source.cert_file:
            key = "cert_file or key_file (the key must not be encrypted)"
            context.load_cert_chain(source.cert_file, source.key_file or None, password="")
    except OSError as error:
        raise ConfigError(f"cannot load source.{key}: {error.strerror or error}") from None
    return context
