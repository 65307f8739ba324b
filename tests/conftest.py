import pytest


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A real server with two workers and no keys, shared by the tests that do it no harm."""
    from tests.support.server import Server

    with Server(tmp_path_factory.mktemp("server"), workers=2) as running:
        yield running
