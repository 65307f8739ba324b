import pytest

from tests.support.server import bare_redis
from tests.worker.moves import Store


@pytest.fixture(scope="module")
def url():
    with bare_redis("--appendonly", "yes", "--appendfsync", "no", "--enable-debug-command", "yes") as address:
        yield address


@pytest.fixture
def store(url):
    made = Store(url)
    yield made
    made.run(made.jobs.redis.aclose())
    made.runner.close()
