"""PostgreSQL's URLs, as SQLAlchemy writes them and as libpq does."""

import re
from contextlib import suppress

import sqlalchemy as sa
from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict

# Several hosts, or a socket's folder in place of one, whether before the path or in `host=`.
_LIBPQ_HOSTS = re.compile(r"[^/]*//(?:[^/]*@)?[^@/?]*[,%][^@/?]*(?:[/?][^@]*)?$|.*[?&]host=[^&]*,")


def read_url(text: str) -> tuple[sa.URL, dict[str, str]]:
    """A URL, and the parameters of libpq's that it cannot hold. Raises `ValueError`.

    SQLAlchemy reads it where it can, since it allows more in a password.
    """
    if not _LIBPQ_HOSTS.match(text):
        with suppress(sa.exc.ArgumentError, ValueError):
            return sa.make_url(text), {}
    try:
        parameters = conninfo_to_dict("postgresql://" + text.partition("://")[2])
    except ProgrammingError:
        raise ValueError from None  # libpq's message quotes the URL, with its password
    if "," in str(parameters.get("host", "")):
        parameters.setdefault("target_session_attrs", "read-write")
    return sa.URL.create("postgresql"), {name: str(value) for name, value in parameters.items()}
