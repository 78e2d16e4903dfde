"""Passwords, which a configuration names and never holds."""

import os
from pathlib import Path

from monitor.core.errors import ConfigError


def read_password(section: str, file: str, variable: str) -> str | None:
    """By a table's `password_file` and `password_env`. None if neither is set."""
    if file:
        try:
            return Path(file).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise ConfigError(f"cannot read the file that {section}.password_file names: {cause}") from None
    if variable and variable not in os.environ:
        raise ConfigError(f"the environment variable that {section}.password_env names is not set")
    return os.environ[variable] if variable else None
