"""Making tokens. Only their hashes are stored."""

import hashlib
import secrets

from app.storage import people
from app.storage.database import Database


def new_token() -> str:
    return "hs_" + secrets.token_urlsafe(32)


def token_hash(token: str) -> bytes:
    """Tokens are long and random, so a fast hash is enough."""
    return hashlib.sha256(token.encode()).digest()


def first_admin_token(database: Database) -> str | None:
    """A new token for the one process, ever, that finds the database without one."""
    token = new_token()
    with database.write() as connection:
        made = people.set_first_admin_token(connection, token_hash(token))
    return token if made else None
