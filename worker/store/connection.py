"""Connections to Redis that follow its primary through a failover."""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.asyncio.sentinel
import redis.retry
import redis.sentinel
from redis import exceptions
from redis.backoff import NoBackoff
from redis.connection import parse_url

from jumpchain.worker.logs import log

Answer = TypeVar("Answer")

_API_CONNECTIONS = 32
_OPTIONS: dict[str, Any] = {"protocol": 2, "socket_connect_timeout": 3, "socket_timeout": 5}
_RETRY_SECONDS = 0.2
_SENTINEL_PORT = 26379
_SENTINEL_SECONDS = 1
_ACL_IN_SCRIPT = ("ACL failure in script", "The user executing the script")


def _is_not_primary(error: BaseException) -> bool:
    """Whether the server has become a replica, or is cut off from its replicas and so may soon be one."""
    refused = isinstance(error, exceptions.ResponseError) and str(error).startswith(("NOREPLICAS", "UNBLOCKED"))
    return refused or isinstance(error, exceptions.ReadOnlyError | exceptions.MasterDownError)


def is_outage(error: BaseException) -> bool:
    """Whether Redis is away, starting, full, failing over or withholding a permission, so a later call may work."""
    passing = exceptions.ConnectionError | exceptions.TimeoutError | exceptions.OutOfMemoryError
    refused = isinstance(error, exceptions.ResponseError) and str(error).startswith(
        ("BUSY", "MISCONF", "OOM", *_ACL_IN_SCRIPT)
    )
    return refused or isinstance(error, passing | exceptions.NoPermissionError) or _is_not_primary(error)


def patiently(action: Callable[[], Answer]) -> Answer:
    """Waits out an outage."""
    warned = False
    while True:
        try:
            return action()
        except exceptions.RedisError as error:
            if not is_outage(error):
                raise
            if not warned:
                log("Redis is not answering; waiting for it.", logging.WARNING, cause=str(error))
                warned = True
            time.sleep(_RETRY_SECONDS)


class _Client(redis.Redis):
    """Hangs up on a server that is no longer the primary. Its name or its proxy will lead to the new one."""

    def execute_command(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]
        except exceptions.ResponseError as error:
            if _is_not_primary(error):
                self.connection_pool.disconnect(inuse_connections=False)
            raise


class AsyncClient(redis.asyncio.Redis):
    """Likewise. A subscriber hears no error, so it has to watch `failovers`."""

    failovers = 0

    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        try:
            return await super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]
        except exceptions.ResponseError as error:
            if _is_not_primary(error):
                self.failovers += 1
                await self.connection_pool.disconnect(inuse_connections=False)
            raise


class _BlockingSentinelPool(redis.asyncio.sentinel.SentinelConnectionPool, redis.asyncio.BlockingConnectionPool):  # type: ignore[misc]
    """A request waits for a connection, where the plain pool would refuse it."""


def is_sentinel(url: str) -> bool:
    return url.lower().startswith(("redis+sentinel://", "rediss+sentinel://"))


def _through_sentinels(url: str, sentinel: Callable[..., Any], retry: Any) -> dict[str, Any]:
    """The arguments of a pool, from `redis[s]+sentinel://[user:password@]host[:port],…/service[/db]`."""
    scheme, _, rest = url.partition("://")
    end = min([rest.index(mark) for mark in "/?" if mark in rest], default=len(rest))
    credentials, at, hosts = rest[:end].rpartition("@")
    path, _, query = rest[end:].partition("?")
    service, _, database = path.strip("/").partition("/")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    if not service or not all(address.hostname for address in addresses):
        raise ValueError("a Sentinel address is redis+sentinel://HOST:PORT,HOST:PORT/SERVICE")
    options: dict[str, Any] = _OPTIONS | parse_url(f"redis://{credentials}{at}/{database}?{query}")  # type: ignore[no-untyped-call]
    options["ssl"] = scheme.lower().startswith("rediss")
    own = {name: value for name, value in options.items() if name.startswith("ssl") or name == "protocol"}
    own |= {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    own |= {"socket_timeout": _SENTINEL_SECONDS, "socket_connect_timeout": _SENTINEL_SECONDS, "retry": retry}
    sentinels = sentinel([(it.hostname, it.port or _SENTINEL_PORT) for it in addresses], sentinel_kwargs=own)
    return options | {"service_name": unquote(service), "sentinel_manager": sentinels}


def connect(url: str) -> redis.Redis:
    retry = redis.retry.Retry(NoBackoff(), 0)
    if not is_sentinel(url):
        return _Client.from_url(url, retry=retry, **_OPTIONS)
    options = _through_sentinels(url, redis.sentinel.Sentinel, retry)
    return _Client.from_pool(redis.sentinel.SentinelConnectionPool(retry=retry, **options))  # type: ignore[no-untyped-call]


def connect_async(url: str) -> redis.asyncio.Redis:
    # One retry replaces a connection that died while idle. It is safe, since every operation may be repeated.
    retry = redis.asyncio.retry.Retry(NoBackoff(), 1, (redis.ConnectionError,))
    bounds: dict[str, Any] = {"max_connections": _API_CONNECTIONS, "timeout": 5, "retry": retry}
    if not is_sentinel(url):
        return AsyncClient.from_pool(redis.asyncio.BlockingConnectionPool.from_url(url, **bounds, **_OPTIONS))
    options = _through_sentinels(url, redis.asyncio.sentinel.Sentinel, retry)
    return AsyncClient.from_pool(_BlockingSentinelPool(**bounds, **options))  # type: ignore[no-untyped-call]
