import gc
import tempfile
from contextlib import closing

import pytest


def pytest_configure(config):
    """No server keeps marks in the user's own folder, even one that is started with no settings."""
    folder, patch = tempfile.TemporaryDirectory(prefix="halfspace-state-"), pytest.MonkeyPatch()
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
    for name in ("HALFSPACE_STATE_DIR", "XDG_STATE_HOME"):
        patch.setenv(name, folder.name)


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    from tests.app.databases import MigratedDatabases

    with closing(MigratedDatabases(tmp_path_factory.mktemp("migrated"))) as databases:
        yield databases


def pytest_collection_finish():
    """As the server does, or collections would often walk all that the tests import."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_make_parametrize_id(val, argname):
    """A file's bytes make an unreadable name, and a gzip's differ between workers by its clock."""
    return argname if isinstance(val, bytes) else None
