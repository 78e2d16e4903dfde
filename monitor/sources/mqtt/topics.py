"""MQTT topics and the symbols in them."""

from urllib.parse import quote

from monitor.config.source import covers


def topic_level(symbol: str) -> str:
    """Writes a symbol as one level of a topic, percent-encoded so that it holds no separator or wildcard."""
    return "".join(c if c.isprintable() and c not in "/+#%$" else quote(c, safe="") for c in symbol)


def topic_for(pattern: str, symbol: str) -> str:
    return pattern.replace("{symbol}", topic_level(symbol))


def symbol_in(topic: str, filters: tuple[str, ...]) -> str | None:
    """Gives the topic from the first wildcard on, or else its last level. None if no filter matches it."""
    for pattern in filters:
        if covers(pattern, topic):
            levels = pattern.split("/")
            first = next((i for i, level in enumerate(levels) if level in ("+", "#")), len(levels) - 1)
            return "/".join(topic.split("/")[first:])
    return None
