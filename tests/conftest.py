import gc
import tempfile
from functools import wraps

import numpy as np
import pytest

from mechanism.privacy.median import MedianPlan


@pytest.fixture(scope="session", autouse=True)
def seeded_models():
    """A server's model picks what the survey asks, and so which of the seeded draws come later."""
    estimator = MedianPlan.estimator

    @wraps(estimator)
    def seeded(plan, domain, rounds=(), checkpoint=None, rng=None):
        return estimator(plan, domain, rounds, checkpoint, rng or np.random.default_rng(0))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MedianPlan, "estimator", seeded)
        yield


def pytest_configure(config):
    """No server keeps marks in the user's own folder, even one that is started with no settings."""
    folder, patch = tempfile.TemporaryDirectory(prefix="halfspace-state-"), pytest.MonkeyPatch()
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
    for name in ("HALFSPACE_STATE_DIR", "XDG_STATE_HOME"):
        patch.setenv(name, folder.name)


def pytest_collection_finish():
    """Or every full collection would walk all that the tests import."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """A file's bytes make an unreadable name, and a gzip's differ between workers by its clock."""
    return argname if isinstance(val, bytes) else None
