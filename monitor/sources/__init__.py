"""Live feeds: brokers, and the decoding of their messages."""
