"""The token that a service and its users share, and the addresses that need none."""

import ipaddress
import os
import re

from sweep.errors import InputError

TOKEN_VARIABLE = "SWEEP_TOKEN"  # not an option, since every user of a machine can read its command lines
MIN_LENGTH = 16  # nothing slows down guessing, so the token must be beyond it
MAKE_TOKEN = f"export {TOKEN_VARIABLE}=$(python -c 'import secrets; print(secrets.token_urlsafe())')"


def read_token() -> str | None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if token and not re.fullmatch(rf"[!-~]{{{MIN_LENGTH},}}", token):
        raise InputError(
            f"{TOKEN_VARIABLE} must be at least {MIN_LENGTH} ASCII characters, with no space. "
            f"For a new service, make one with: {MAKE_TOKEN}"
        )
    return token or None


def is_loopback(host: str | None) -> bool:
    """By the text alone: what a name resolves to is up to whoever owns the name."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False
