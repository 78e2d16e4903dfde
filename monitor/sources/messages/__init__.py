"""JSON messages and the ticks in them, for live sources and for tapes alike."""
