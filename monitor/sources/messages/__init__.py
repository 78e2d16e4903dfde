"""Converts between JSON messages and ticks, for live sources and for tapes alike."""
