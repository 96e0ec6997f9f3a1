"""Reading what `capture.py` recorded."""

import gzip
import json
from pathlib import Path

import psycopg
import sqlalchemy as sa

RELEASES = sorted(path.parent.name for path in Path(__file__).parent.glob("*/flags.json"))


def _bytes(release, name):
    content = (Path(__file__).parent / release / name).read_bytes()
    return gzip.decompress(content) if name.endswith(".gz") else content


def recorded(release, name):
    return json.loads(_bytes(release, name))


def restore(release, database_url):
    """Fill an empty database with the captured one."""
    url = sa.make_url(database_url)
    content = _bytes(release, f"{url.get_backend_name()}.gz")
    if url.get_backend_name() == "sqlite":
        Path(url.database).write_bytes(content)
        return
    with psycopg.connect(url.set(drivername="postgresql").render_as_string(False)) as connection:
        connection.execute(content)
