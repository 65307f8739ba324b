"""Connections to Redis, and what its settings mean for our promises."""

from typing import Any

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff

OLDEST_REDIS = 7

_API_CONNECTIONS = 32
_OPTIONS: dict[str, Any] = {"protocol": 2, "socket_connect_timeout": 3, "socket_timeout": 5}


def connect(url: str) -> redis.Redis:
    return redis.Redis.from_url(url, retry=redis.retry.Retry(NoBackoff(), 0), **_OPTIONS)


def connect_async(url: str) -> redis.asyncio.Redis:
    # One retry replaces a connection that died while idle. It is safe, since every operation may be repeated.
    retry = redis.asyncio.retry.Retry(NoBackoff(), 1, (redis.ConnectionError,))
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        url, max_connections=_API_CONNECTIONS, timeout=5, retry=retry, **_OPTIONS
    )
    return redis.asyncio.Redis.from_pool(pool)


def review(client: redis.Redis) -> list[str]:
    """Warnings about settings under which an accepted job could be lost. Raises RuntimeError for an old server."""
    server: Any = client.info("server")
    version = str(server["redis_version"])
    if int(version.partition(".")[0]) < OLDEST_REDIS:
        raise RuntimeError(
            f"This Redis is version {version}; jumpchain needs Redis {OLDEST_REDIS} or later, or Valkey."
        )
    wanted = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
    try:
        found: Any = client.config_get(*wanted)
    except redis.ResponseError:
        return []  # Hosted services hide their settings.
    return [
        f"Redis has '{name} {found[name]}', so it may lose accepted jobs. Set '{name} {value}'."
        for name, value in wanted.items()
        if found.get(name, value) != value
    ]
