"""`jumpchain serve`: starts Redis, the API and the workers, restarts any that dies, and stops them together."""

import ipaddress
import logging
import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from redis import AuthenticationError, RedisError

from jumpchain.cli.embedded import Embedded
from jumpchain.worker.logs import log
from jumpchain.worker.processes import Tethered, python
from jumpchain.worker.store.connection import connect
from jumpchain.worker.store.review import review

_TICK_SECONDS = 0.05
_DRAIN_SECONDS = 11
_SETTLED_SECONDS = 5
_LONGEST_PAUSE = 5.0


class _Child:
    def __init__(self, name: str, command: Callable[[], list[str]], **options: Any) -> None:
        self.name, self._command, self._options = name, command, options | {"stdin": subprocess.DEVNULL}
        self._pause, self._restart_at = 0.0, 0.0
        self._start()

    def _start(self) -> None:
        self.running = Tethered(self._command(), **self._options)
        self._started, self._restart_at = time.monotonic(), 0.0
        log(f"Started the {self.name}.", role=self.name, child=self.running.process.pid)

    def keep_alive(self) -> None:
        """One that keeps failing by itself is restarted ever more slowly."""
        now = time.monotonic()
        if self._restart_at:
            if now >= self._restart_at:
                self._start()
        elif not self.running.alive:
            status = self.running.end()
            failed_at_once = status >= 0 and now - self._started < _SETTLED_SECONDS
            self._pause = min(2 * self._pause + 0.2, _LONGEST_PAUSE) if failed_at_once else 0.0
            self._restart_at = now + self._pause
            log(f"The {self.name} ended with status {status}, and will be restarted.", logging.WARNING)


def _stop(children: list[_Child]) -> None:
    deadline = time.monotonic() + _DRAIN_SECONDS
    for child in children:
        child.running.process.terminate()
    for child in children:
        child.running.end(max(deadline - time.monotonic(), 0))


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise RuntimeError(f"Cannot listen on {host}, port {port}: {error.strerror}. Try --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    has_keys = os.environ.get("JUMPCHAIN_API_KEYS", "").replace(",", " ").strip()
    if not has_keys and not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        log(
            f"WARNING: listening on {host} WITHOUT API KEYS. Anyone who can reach this port can run, read and delete "
            "all jobs. Set JUMPCHAIN_API_KEYS.",
            logging.WARNING,
        )
    return listener


def review_redis(url: str) -> None:
    """Warns of settings that could lose jobs. A Redis that is away for now is no reason not to start."""
    try:
        with connect(url) as client:
            warnings = review(client)
    except ValueError as error:
        raise RuntimeError(f"The Redis URL cannot be read: {error}") from None
    except AuthenticationError as error:
        raise RuntimeError(f"Redis refused the user name or password: {error}") from None
    except RedisError as error:
        warnings = [f"Redis is not answering yet: {error}"]
    for warning in warnings:
        log(warning, logging.WARNING)


def _await_redis(embedded: Embedded, child: _Child, signals: list[int]) -> None:
    with connect(embedded.url) as client:
        while not signals:
            try:
                client.ping()
            except RedisError:
                if not child.running.alive:
                    raise RuntimeError(f"The Redis server did not start. {embedded.last_words()}") from None
                time.sleep(_TICK_SECONDS)
            else:
                return


def serve(host: str, port: int, workers: int, data_dir: Path, redis_url: str | None) -> int:
    embedded = None if redis_url else Embedded(data_dir)
    listener = listen(host, port)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    store: list[_Child] = []
    children: list[_Child] = []
    try:
        if embedded:
            redis_url, output = embedded.url, embedded.log_file.open("a")
            options = {"cwd": embedded.data_dir, "pass_fds": [embedded.lock], "stdout": output, "stderr": output}
            store.append(_Child("Redis server", embedded.prepare, umask=0o077, **options))
            _await_redis(embedded, store[0], signals)
            threading.Thread(target=embedded.guard.watch, args=[connect(redis_url)], daemon=True).start()
            log(f"Jobs are kept in {embedded.data_dir}.", redis_url=redis_url)
        else:
            assert redis_url
            review_redis(redis_url)
        # The URL may hold a password, so it goes by the environment and not by the command line.
        environment = os.environ | {"JUMPCHAIN_REDIS_URL": redis_url}
        api = partial(python, "jumpchain.cli.api", str(listener.fileno()))
        children.append(_Child("API", api, env=environment, pass_fds=[listener.fileno()]))
        environment = environment | {"JUMPCHAIN_API_KEYS": ""}
        worker = partial(python, "jumpchain.cli.main", "worker")
        children += (_Child("worker", worker, env=environment) for _ in range(workers))
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        log(f"Serving on {url}", url=url, workers=workers)
        while not signals:
            for child in store + children:
                child.keep_alive()
            time.sleep(_TICK_SECONDS)
    finally:
        listener.close()
        _stop(children)
        _stop(store)
    log("Stopped.")
    return 0
