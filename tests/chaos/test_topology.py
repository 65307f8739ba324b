"""The topology of docker-compose.yml as separate processes, with Redis behind TLS, a password and a cable to cut."""

import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pytest
import redis
import trustme
import yaml

from jumpchain.worker.processes import Tethered
from tests.service.jobs import metric, numbers, problem, sir, undisturbed
from tests.support.server import Server, bare_redis, command, environment, free_port, until

COMPOSE = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]
PASSWORD = "open-sesame-41"


class Cable:
    """Forwards connections from one port on loopback to another, unless it is cut."""

    def __init__(self, target):
        self.target, self.is_cut, self.ends = target, False, []
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self.listener.accept()[0]:
                if self.is_cut:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self.target))
                self.ends += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError), source:
            while (data := source.recv(1 << 16)) and not self.is_cut:
                sink.sendall(data)

    def cut(self):
        self.is_cut = True
        while self.ends:
            with suppress(OSError):
                self.ends.pop().shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    folder, authority, port = tmp_path_factory.mktemp("deployment"), trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "redis.pem")
    options = [word.partition(":-")[2].rstrip("}") or word for word in COMPOSE["redis"]["command"][1:]]
    options += ["--bind", "127.0.0.1", "--tls-port", port, "--tls-auth-clients", "no", "--requirepass", PASSWORD]
    options += ["--tls-cert-file", folder / "redis.pem", "--tls-key-file", folder / "redis.pem"]
    cable = Cable(port)
    url = f"rediss://:{PASSWORD}@127.0.0.1:{cable.port}/0?ssl_ca_certs={folder / 'ca.pem'}"
    assert COMPOSE["api"]["command"] == ["jumpchain", "serve", "--workers", "0"]
    with bare_redis(*options) as direct, Server(folder, workers=0, redis_url=url, lease_seconds=2) as api:
        api.early, api.depth = api.submit(sir()), metric(api, 'jumpchain_queue_depth{queue="short"}')
        variables = environment(lease_seconds=2) | {"REDIS_URL": url}
        worker = Tethered(command(*COMPOSE["worker"]["command"][1:]), env=variables, stderr=subprocess.DEVNULL)
        try:
            api.await_workers(1)
            yield api, cable, redis.Redis.from_url(direct, password=PASSWORD)
        finally:
            worker.process.terminate()
            status = worker.end(30)
            cable.listener.close()
    assert status == 0


def test_a_job_waits_for_a_worker_that_joins_later(deployment):
    api, _, _ = deployment
    assert numbers(api.ended(api.early)["result"]) == undisturbed(sir())
    assert (api.depth, metric(api, 'jumpchain_queue_depth{queue="short"}')) == (1, 0)
    assert not api.data_dir.exists()
    assert "may lose" not in api.log_file.read_text()


def test_a_cut_connection_loses_nothing(deployment):
    api, cable, _ = deployment
    body = sir(trajectories=50_000)
    job = api.submit(body)
    until(lambda: api.http.get(job["links"]["self"]).json()["started_at"])
    cable.cut()
    try:
        for answer in (api.http.post("/v1/jobs", json=sir()), api.http.get("/readyz")):
            assert problem(answer, 503) and answer.headers["Retry-After"]
        assert "jumpchain_redis_up 0" in api.http.get("/metrics").text
    finally:
        cable.is_cut = False
    assert numbers(api.ended(job)["result"]) == undisturbed(body)
    assert PASSWORD not in api.log_file.read_text()


def test_a_full_redis_refuses_new_jobs_and_serves_the_old(deployment):
    api, _, direct = deployment
    job, spare = api.run(sir()), api.run(sir())
    direct.config_set("maxmemory", 1)
    try:
        refused = api.http.post("/v1/jobs", json=sir())
        assert "full" in problem(refused, 503)["detail"] and refused.headers["Retry-After"]
        assert api.http.get(job["links"]["result"]).json() == job["result"]
        assert api.http.delete(spare["links"]["self"]).status_code == 204
    finally:
        direct.config_set("maxmemory", 0)
    assert api.run(sir())


def test_a_wrong_password_is_said_at_once(deployment):
    arguments = command("worker", "--redis-url", deployment[0].redis_url.replace(PASSWORD, "wrong"))
    worker = subprocess.run(arguments, env=environment(), capture_output=True, text=True, timeout=60)
    assert worker.returncode == 1 and "password" in worker.stderr and "Traceback" not in worker.stderr
