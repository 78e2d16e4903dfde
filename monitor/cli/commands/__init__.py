"""The commands, one a module: `check_config.py` is `effmon check-config`, and its `main` has the flags.

`effmon --help` loads them all, so each imports what is slow to load inside its `main`.
"""
