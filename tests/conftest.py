import pytest


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A real server with two workers and no keys, shared by the tests that do it no harm."""
    from tests.support.server import Server

    with Server(tmp_path_factory.mktemp("server"), workers=2) as running:
        yield running


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold a timestamp, as gzip's do, and parallel runs need the same ids."""
    return argname if isinstance(val, bytes) else None
