"""The private Redis's files: a disk that fills, a log that ends in zeros, and a server too old to read them."""

import os
import shutil
import subprocess
from contextlib import suppress

import pytest

from jumpchain.cli.servers import find_server
from tests.service.jobs import numbers, problem, sir, undisturbed
from tests.support.server import Server, until


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    """A server whose data directory is a file system of 40 MB."""
    server = Server(tmp_path_factory.mktemp("cramped"), lease_seconds=2)
    server.data_dir.mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", server.data_dir], capture_output=True
        ).returncode
    ):
        pytest.skip("mounting a small file system takes root, on Linux")
    try:
        with server:
            yield server
    finally:
        subprocess.run(["umount", "--lazy", server.data_dir], check=True)


def answered(server, method, path, **options):
    """Waits out a restart of Redis."""

    def attempt():
        answer = server.http.request(method, path, **options)
        return (answer.status_code != 503 or "full" in answer.text) and answer

    return until(attempt)


def await_room(server):
    return until(lambda: (answer := server.http.post("/v1/jobs", json=sir())).status_code == 202 and answer.json())


def test_jobs_are_refused_before_they_fill_the_disk_and_taken_again_after_deletes(cramped):
    jobs, (redis,) = [], cramped.children("Redis server")
    while (answer := cramped.http.post("/v1/jobs", json=sir(points=2001, keep=20, seed=len(jobs)))).status_code == 202:
        jobs.append(answer.json())
        until(
            lambda: (
                cramped.http.get(jobs[-1]["links"]["self"]).json()["finished_at"]
                or "refused" in cramped.log_file.read_text()
            )
        )
    assert "full" in problem(answer, 503)["detail"] and len(jobs) > 3
    assert cramped.http.get(jobs[0]["links"]["result"]).status_code == 200
    assert all(cramped.http.delete(job["links"]["self"]).status_code == 204 for job in jobs)
    assert cramped.ended(await_room(cramped))["status"] == "succeeded"
    assert cramped.children("Redis server") == [redis]


def test_a_disk_that_another_program_fills_loses_nothing_and_heals(cramped):
    kept, deleted = cramped.run(sir()), cramped.run(sir())
    running, filler = cramped.submit(sir(trajectories=50_000)), cramped.data_dir / "filler"
    with filler.open("wb", buffering=0) as file:

        def fill():
            with suppress(OSError):
                while file.write(bytes(1 << 20)):
                    pass

        fill()
        cramped.kill("Redis server")
        fill()
        until(lambda: "goes on in memory" in cramped.log_file.read_text())
        assert "full" in problem(answered(cramped, "POST", "/v1/jobs", json=sir()), 503)["detail"]
        assert answered(cramped, "GET", kept["links"]["result"]).json() == kept["result"]
        assert answered(cramped, "DELETE", deleted["links"]["self"]).status_code == 204
    filler.unlink()
    later = await_room(cramped)
    assert cramped.redis().config_get("append*").items() >= {"appendonly": "yes", "appendfsync": "always"}.items()
    cramped.kill("Redis server")
    assert cramped.ended(kept) == kept and cramped.ended(later)["status"] == "succeeded"
    assert numbers(cramped.ended(running)["result"]) == undisturbed(running["request"])
    problem(cramped.http.get(deleted["links"]["self"]), 404)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("stopped"), workers=0) as server:
        return server, server.submit(sir())


def test_a_log_that_ends_in_zeros_loads(stopped):
    server, job = stopped
    (log,) = server.data_dir.glob("appendonlydir/*.incr.aof")
    with log.open("ab") as file:
        file.write(b"*3\r\n$3\r\nSET\r\n$9\r\nhalf" + bytes(200_000))
    with server:
        assert server.http.get(job["links"]["self"]).json() == job


def put_on_path(folder, monkeypatch, banner):
    """Only its version is asked of a server that is not chosen."""
    program = folder / "valkey-server"
    program.write_text(f"#!/bin/sh\necho '{banner}'\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return str(program)


@pytest.mark.parametrize(
    ("header", "banner", "is_chosen"),
    [
        (b"VALKEY080\xfa\x0avalkey-ver\x059.0.0", "Redis server v=7.0.15", False),
        (b"VALKEY080\xfa\x0avalkey-ver\x059.0.0", "Valkey server v=8.1.3", False),
        (b"VALKEY080\xfa\x0avalkey-ver\x059.0.0", "Valkey server v=10.0.0", True),
        (b"REDIS0011\xfa\x0avalkey-ver\x058.1.3", "Redis server v=7.0.15", False),
        (b"REDIS0011\xfa\x0avalkey-ver\x058.1.3", "Redis server v=7.2.4", True),
        (b"REDIS0012\xfa\x09redis-ver\x057.4.1", "Redis server v=8.0.2", True),
    ],
)
def test_a_server_on_the_path_is_passed_over_if_it_cannot_read_the_data(
    tmp_path, monkeypatch, header, banner, is_chosen
):
    (tmp_path / "appendonly.aof").write_bytes(header)
    program = put_on_path(tmp_path, monkeypatch, banner)
    assert (find_server(tmp_path) == program) == is_chosen


def test_data_that_no_server_here_reads_is_named(tmp_path):
    (tmp_path / "appendonly.aof").write_bytes(b"REDIS0099\xfa\x09redis-ver\x0699.4.1")
    with pytest.raises(RuntimeError, match=r"Install Redis 99\.4 or later, which wrote"):
        find_server(tmp_path)
