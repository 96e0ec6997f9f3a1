import gc


def pytest_collection_finish():
    """Or every full collection would walk all that the tests import."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """A file's bytes make an unreadable name, and a gzip's differ between workers by its clock."""
    return argname if isinstance(val, bytes) else None
