import logging

import pytest

from jumpchain.cli import serve, servers
from jumpchain.worker import settings


@pytest.mark.parametrize(
    ("host", "keys", "warns"),
    [("0.0.0.0", "", True), ("0.0.0.0", " , ", True), ("0.0.0.0", "k", False), ("localhost", "", False)],
)
def test_listening_beyond_loopback_without_keys_warns(host, keys, warns, monkeypatch, caplog):
    monkeypatch.setenv("JUMPCHAIN_API_KEYS", keys)
    with caplog.at_level(logging.WARNING):
        serve.listen(host, 0).close()
    assert ("WITHOUT API KEYS" in caplog.text) == warns


@pytest.mark.parametrize(
    ("name", "value"), [("MAX_CASES", "many"), ("LEASE_SECONDS", "0"), ("RETENTION_SECONDS", "7d")]
)
def test_a_malformed_setting_is_named(name, value, monkeypatch):
    monkeypatch.setenv(f"JUMPCHAIN_{name}", value)
    with pytest.raises(RuntimeError, match=f"JUMPCHAIN_{name}"):
        settings.check()


def test_a_server_on_the_path_is_used_unless_it_is_too_old(tmp_path, monkeypatch):
    for name, version in (("valkey-server", "6.2.1"), ("redis-server", "7.0.15")):
        (tmp_path / name).write_text(f"#!/bin/sh\necho server v={version}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert servers.find_server() == str(tmp_path / "redis-server")


def test_when_no_server_can_be_installed_the_message_says_what_to_do(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with pytest.raises(RuntimeError, match="--redis-url"):
        servers.find_server()
