"""The server at HALFSPACE_URL."""

import halfspace


def connect() -> halfspace.Connection:
    """Nothing is retried: a command is quickly run again."""
    return halfspace.connect(retries=0)
