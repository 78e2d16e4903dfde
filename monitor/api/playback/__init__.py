"""Replaying tapes, as `effmon replay` and `scan` both do. Only `run` loads the engine, which is slow to import."""
