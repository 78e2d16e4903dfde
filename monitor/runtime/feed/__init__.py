"""The daemon on an MQTT or WebSocket feed, with a journal of its own."""
