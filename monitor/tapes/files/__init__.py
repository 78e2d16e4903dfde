"""Turns a path into lines of text, through archives, compression and encodings."""
