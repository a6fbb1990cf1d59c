"""Secrets come from a file or the environment, and never from a settings file or an address."""

import os
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from cwstwin.errors import InputError


def read_secret(file: Path | None, variable: str) -> str | None:
    """The environment wins, so that processes which share a site file can each have their own account."""
    if (secret := os.environ.get(variable)) or file is None:
        return secret or None
    try:
        return file.read_text(encoding="utf-8-sig").strip() or None
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"Cannot read the secret in {file}: {cause}. Mend it, or set {variable} instead.") from None


def split_address(url: str, schemes: tuple[str, ...], example: str) -> SplitResult:
    """No message repeats the address, which may hold a password."""
    if "@" in url:
        raise ValueError("the address must not hold a user or a password: give them by their own settings")
    try:
        parts = urlsplit(url)
        usable = parts.scheme in schemes and parts.hostname and parts.port != 0 and not parts.query
    except ValueError:
        usable = False
    if not usable:
        raise ValueError(f"the address must look like {example}")
    return parts
