"""The server's settings. Each field `name` is read from the variable HALFSPACE_NAME."""

import os
import ssl
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Literal, Self

from platformdirs import user_state_path
from pydantic import BaseModel, ConfigDict, Field, ValidationError

PREFIX = "HALFSPACE_"


class SettingsError(Exception):
    """A setting cannot be used. The message names it and never repeats a secret."""


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    database_url: str = Field(default="sqlite:///halfspace.db", repr=False)
    admin_token: str | None = Field(default=None, repr=False, pattern=r"^[!-~]+$")
    state_dir: Path = Field(default_factory=partial(user_state_path, "halfspace", appauthor=False))
    """For the high-water marks, which must outlast a restore of the database."""
    max_upload_bytes: int = Field(default=4 << 30, ge=1)
    max_unpacked_bytes: int = Field(default=8 << 30, ge=1)
    max_body_bytes: int = Field(default=8 << 20, ge=1)
    """Any request but an upload."""
    max_batch_queries: int = Field(default=10_000, ge=1)
    max_batch_counts: int = Field(default=100_000, ge=1)
    """A group is one count, and an aggregate several."""
    max_stored_bytes: int = Field(default=4 << 30, ge=1)
    """What one analyst's queries may take up in one dataset's history and answers."""
    requests_per_second: float = Field(default=2_000, gt=0)
    """For each token, in each server process."""
    requests_at_once: int = Field(default=128, ge=1)
    """For each token, in each server process."""
    cache_bytes: int = Field(default=1 << 30, ge=0)
    """Tables and models that each server process keeps in memory."""
    wait_seconds: float = Field(default=120, gt=0)
    """How long a request waits for its turn on a dataset, or for more of its own body."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    pg_tls_cert: Path | None = None
    pg_tls_key: Path | None = None
    pg_tls_proxy: bool = False
    """The admin's word that a proxy ends TLS, so that --pg-port may take tokens in clear."""
    pg_connections: int = Field(default=50, ge=1)
    """For each token, in each server process."""

    def pg_tls(self) -> ssl.SSLContext | None:
        if self.pg_tls_cert is None and self.pg_tls_key is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.pg_tls_cert or "", self.pg_tls_key, password="")
        except OSError as error:
            wanted = "must name a certificate and its unencrypted key, as PEM files"
            names = f"{PREFIX}PG_TLS_CERT and {PREFIX}PG_TLS_KEY"
            raise SettingsError(f"{names} {wanted}: {error.strerror}") from None
        return context

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        """An empty variable counts as unset."""
        found = {name: environment.get(PREFIX + name.upper(), "") for name in cls.model_fields}
        try:
            return cls.model_validate({k: v.strip() for k, v in found.items() if v.strip()})
        except ValidationError as error:
            faults = (f"{PREFIX}{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
            raise SettingsError("; ".join(faults)) from None
