"""Records as bytes: a format version, a JSON header, then the raw bytes of each array. Nothing in it is code."""

import json
import math
import struct
from dataclasses import fields
from typing import Any

import numpy as np

from jumpchain.schemas.trajectories import Jumps, Trajectories

FORMAT = 1
_PREFIX = struct.Struct("<4sIQ")
_MAGIC = b"JUMP"
_ALIGNMENT = 8
_CLASSES: dict[str, type[Trajectories] | type[Jumps]] = {"Trajectories": Trajectories, "Jumps": Jumps}
_PLAIN = frozenset({str, int, float, bool, type(None)})


def pack(record: object) -> bytes:
    """Tuples come back as lists. NaN, infinities and integers of any size survive."""
    buffers: list[bytes] = []
    size = 0

    def place(data: bytes) -> int:
        nonlocal size
        start, padding = size, bytes(-len(data) % _ALIGNMENT)
        buffers.extend((data, padding))
        size += len(data) + len(padding)
        return start

    # Every JSON object in the header is a tag, so that no key chosen by a user can be mistaken for one.
    def describe(value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, dict):
            return {"keys": list(value), "values": [describe(item) for item in value.values()]}
        if isinstance(value, list | tuple):
            return [describe(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            return {"dtype": value.dtype.str, "shape": value.shape, "start": place(value.tobytes())}
        if isinstance(value, bytes):
            return {"length": len(value), "start": place(value)}
        if isinstance(value, Trajectories | Jumps):
            members = {field.name: getattr(value, field.name) for field in fields(value)}
            return {"class": type(value).__name__, "members": describe(members)}
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"A record cannot hold a {type(value).__name__}.")

    header = json.dumps(describe(record), separators=(",", ":")).encode()
    header += b" " * (-len(header) % _ALIGNMENT)
    return b"".join([_PREFIX.pack(_MAGIC, FORMAT, len(header)), header, *buffers])


def unpack(data: bytes) -> Any:
    """Arrays are writable views of one copy of the data."""
    magic, version, header_size = _PREFIX.unpack_from(data)
    if magic != _MAGIC or version != FORMAT:
        raise ValueError(f"This is not a record of format {FORMAT}; a later version of jumpchain may have written it.")
    header_end = _PREFIX.size + header_size
    body = bytearray(memoryview(data)[header_end:])

    def revive(tag: dict[str, Any]) -> Any:
        if "keys" in tag:
            return dict(zip(tag["keys"], tag["values"], strict=True))
        if "dtype" in tag:
            return np.frombuffer(body, tag["dtype"], math.prod(tag["shape"]), tag["start"]).reshape(tag["shape"])
        if "length" in tag:
            return bytes(body[tag["start"] : tag["start"] + tag["length"]])
        return _CLASSES[tag["class"]](**tag["members"])

    return json.loads(data[_PREFIX.size : header_end], object_hook=revive)
