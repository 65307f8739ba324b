import pytest

from jumpchain import client as remote
from jumpchain import local


@pytest.fixture(params=["server", "local"])
def client(request):
    with remote.Client(request.getfixturevalue("server").url) if request.param == "server" else local.Client() as it:
        yield it
