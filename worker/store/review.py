"""What is checked of a Redis server at the start: its version, the user's permissions, and settings that lose jobs."""

import re
from typing import Any

import redis

from jumpchain.worker import settings
from jumpchain.worker.store import layout

OLDEST_REDIS = 7
ACL_RULES = "~jumpchain:* ~rq:* &jumpchain:* +@read +@write +@scripting +@pubsub +@connection -@dangerous +info +time"

_OUTSIDE_THE_SCRIPT = ("BLPOP", "EXPIRE", "HMGET", "LPUSH", "RPUSH", "SUBSCRIBE", "WAIT")
# Some servers refuse a wrong number of arguments. Others do not check, and crash on too few, so the most come first.
_LACKING = """#!lua flags=no-writes,allow-stale,allow-oom
local function may(command, name)
  for count = 4, 0, -1 do
    local ok, allowed = pcall(redis.acl_check_cmd, command, unpack({name, name, name, name}, 1, count))
    if ok then return allowed end
  end
  return true
end
local lacking = {}
for _, command in ipairs(ARGV) do
  if not may(command, 'jumpchain:changed') then lacking[#lacking + 1] = command end
end
if not may('HSET', 'rq:job') then lacking[#lacking + 1] = 'the keys rq:*' end
return lacking
"""


def check_permissions(client: redis.Redis) -> None:
    """Raises RuntimeError. A script that met a refusal halfway would leave its operation half done."""
    commands = sorted({*re.findall(r"call\('([A-Z]+)'", layout.script()), *_OUTSIDE_THE_SCRIPT})
    try:
        _check_version(client)
        lacking = [name.decode() for name in client.register_script(_LACKING)(args=commands)]
    except redis.exceptions.NoPermissionError as error:
        lacking = [f"what it needs ({error})"]
    if lacking:
        raise RuntimeError(f"The Redis user may not use {', '.join(lacking)}. Give it the ACL rules: {ACL_RULES}")


def _check_version(client: redis.Redis) -> None:
    server: Any = client.info("server")
    version = str(server["redis_version"])
    if int(version.partition(".")[0]) < OLDEST_REDIS:
        raise RuntimeError(
            f"This Redis is version {version}; jumpchain needs Redis {OLDEST_REDIS} or later, or Valkey."
        )


def review(client: redis.Redis) -> list[str]:
    """Warnings about settings under which an accepted job could be lost. Raises RuntimeError if it cannot serve."""
    check_permissions(client)
    wanted = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
    try:
        found: Any = client.config_get(*wanted)
    except redis.ResponseError:
        found = {}  # Hosted services hide their settings.
    warnings = [
        f"Redis has '{name} {found[name]}', so it may lose accepted jobs. Set '{name} {value}'."
        for name, value in wanted.items()
        if found.get(name, value) != value
    ]
    replication: Any = client.info("replication")
    if replication.get("connected_slaves") and not settings.replicas():
        warnings.append("Redis has replicas, and a failover may lose accepted jobs. Set JUMPCHAIN_REDIS_REPLICAS.")
    return warnings
