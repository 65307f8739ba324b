"""A real `jumpchain serve`, with its own Redis, for tests and benchmarks."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from jumpchain.cli.embedded import running_url
from jumpchain.cli.servers import find_server
from jumpchain.worker.processes import Tethered
from jumpchain.worker.store.connection import connect


def until(condition, seconds=60, every=0.03):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still waiting after {seconds} s."
        time.sleep(every)
    return value


def environment(**settings):
    """Keywords become variables: `max_cases=3` sets JUMPCHAIN_MAX_CASES."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("JUMPCHAIN_", "REDIS_URL"))}
    return inherited | {f"JUMPCHAIN_{name.upper()}": str(value) for name, value in settings.items()}


def command(*arguments):
    return [sys.executable, "-P", "-m", "jumpchain.cli.main", *map(str, arguments)]


class Server:
    """Use it in a `with`. `url` is its address, and `http` a client for it that sends the first key, if any."""

    def __init__(self, folder, workers=1, port=0, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data_dir, self.log_file = self.folder / "data", self.folder / "server.log"
        self.workers, self.port, self.settings = workers, port, settings

    def __enter__(self):
        return self.start()

    def start(self, wait=True):
        """A server that has stopped starts again on the same port, with the same data."""
        arguments = command("serve", "--port", self.port, "--workers", self.workers, "--data-dir", self.data_dir)
        with self.log_file.open("w") as output:
            self.process = subprocess.Popen(arguments, env=environment(**self.settings), stderr=output)
        try:
            self.url = until(self._announced_url)
            self.port = httpx.URL(self.url).port
            key = self.settings.get("api_keys", "").partition(",")[0]
            self.http = self.client(key)
            if wait:
                self.await_workers(self.workers)
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()

    def _announced_url(self):
        assert self.process.poll() is None, self.log_file.read_text()
        return next((line["url"] for line in self.logs() if "url" in line), None)

    def client(self, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=90, trust_env=False, verify=False)

    def await_workers(self, count):
        def ready():
            with suppress(httpx.TransportError):
                return self.http.get("/readyz").json().get("workers", -1) >= count

        until(ready, 120, 0.1)

    def logs(self):
        lines = self.log_file.read_text().splitlines()
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("}")]

    @property
    def redis_url(self):
        return self.settings.get("redis_url") or running_url(self.data_dir)

    def redis(self):
        return connect(self.redis_url)

    def children(self, role):
        """The ids of the live processes that the server started as "worker", "API" or "Redis server"."""
        started = [line["child"] for line in self.logs() if line.get("role") == role]
        return [pid for pid in started if self._is_live_child(pid)]

    def _is_live_child(self, pid):
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            return process.ppid() == self.process.pid and process.status() != psutil.STATUS_ZOMBIE

    def kill(self, role, which=0):
        live = until(lambda: self.children(role))
        os.kill(pid := live[which % len(live)], signal.SIGKILL)
        until(lambda: pid not in self.children(role))

    def submit(self, body):
        answer = self.http.post("/v1/jobs", json=body)
        assert answer.status_code == 202, answer.text
        return answer.json()

    def ended(self, job, seconds=200):
        """The job once it has ended, with its `result`. It waits out a restart of the API or Redis."""

        def attempt():
            with suppress(httpx.TransportError):
                answer = self.http.get(f"/v1/jobs/{job['id']}", headers={"Prefer": "wait=30"})
                assert answer.status_code in (200, 503), answer.text
                return answer.status_code == 200 and answer.json()["finished_at"] and answer.json()

        return until(attempt, seconds)

    def run(self, body, seconds=200):
        """A job that has succeeded, with its `result`."""
        job = self.ended(self.submit(body), seconds)
        assert job["status"] == "succeeded", job["error"]
        return job


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def bare_redis(*options):
    """A Redis server alone. Gives the URL of its Unix socket."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "redis.sock")
        arguments = [find_server(), "--port", "0", "--unixsocket", path, "--save", "", *options]
        running = Tethered(list(map(str, arguments)), cwd=folder, stdout=subprocess.DEVNULL)
        try:
            until(path.exists)
            yield f"unix://{path}"
        finally:
            running.end()
