"""Where a source is, and which parts of that are secret."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, quote, unquote

import sqlalchemy as sa

from app.ingest.databases.errors import UsageError

PASSWORD = "HALFSPACE_SOURCE_PASSWORD"

_ENGINES = {
    **dict.fromkeys(("postgresql", "postgres"), "postgresql"),
    **dict.fromkeys(("mysql", "mariadb"), "mysql"),
    **dict.fromkeys(("spark", "sc"), "spark"),
    "sqlite": "sqlite",
    "duckdb": "duckdb",
}
_SECRET = re.compile(r"(?i)[?&;][^?&;=]*(?:pass|pwd|token|secret|key)[^?&;=]*=([^&;]+)")
# A faulty address is never repeated, since a password could be anywhere in it.
_SHAPE = (
    "--from takes an address such as postgresql://user@host/database, mysql://user@host/database, "
    "sqlite:///file.db, duckdb:///file.duckdb or spark://local. "
    f"Percent-encode any @ in a password, or put the password in {PASSWORD}."
)


@dataclass(frozen=True)
class Address:
    engine: str
    text: str = field(repr=False)
    password: str | None = field(repr=False)
    """From the environment."""

    @classmethod
    def parse(cls, text: str) -> "Address":
        scheme, found, _ = text.strip().partition("://")
        engine = _ENGINES.get(scheme.lower().partition("+")[0])
        if not found or engine is None:
            raise UsageError(_SHAPE)
        return cls(engine, text.strip(), os.environ.get(PASSWORD) or None)

    @property
    def place(self) -> str:
        """What lies between :// and the options."""
        return self.text.partition("://")[2].partition("?")[0]

    @property
    def path(self) -> str:
        """As in SQLAlchemy: three slashes lead to a relative path, and four to an absolute one."""
        if self.place and not self.place.startswith("/"):
            raise UsageError(f"Write {self.engine}:///relative/path or {self.engine}:////absolute.")
        return os.path.expanduser(unquote(self.place[1:]))

    @property
    def options(self) -> dict[str, str]:
        return dict(parse_qsl(self.text.partition("?")[2]))

    def url(self, driver: str) -> sa.URL:
        """For a database server."""
        try:
            url = sa.make_url(self.text).set(drivername=driver)
        except (sa.exc.ArgumentError, ValueError):
            raise UsageError(_SHAPE) from None
        if url.password and "@" in self.text.partition("@")[2]:
            raise UsageError(_SHAPE)
        return url.set(password=self.password) if self.password and not url.password else url

    def hidden(self, message: str) -> str:
        """A driver's message without the secrets, however it spells them."""
        secrets = [*re.findall(r"://[^:/]*:(.+)@", self.text), *_SECRET.findall(self.text)]
        secrets += filter(None, [*map(unquote, secrets), self.password])
        spellings = {form for each in secrets for form in (each, quote(each), repr(each)[1:-1])}
        for secret in sorted(spellings, key=len, reverse=True):
            message = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", message)
        return message
