"""Records as bytes: a format version, a JSON header, then the raw bytes of each array. Nothing in it is code."""

import json
import math
import struct
from dataclasses import fields
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from jumpchain.schemas.trajectories import Jumps, Trajectories

_AS_IT_IS, _COMPRESSED = 1, 2
"""The formats. In the second, all after the prefix is a Zstandard frame."""
_WORTH_COMPRESSING = 1 << 15
_PREFIX = struct.Struct("<4sIQ")
_MAGIC = b"JUMP"
_ALIGNMENT = 8
_CLASSES: dict[str, type[Trajectories] | type[Jumps]] = {"Trajectories": Trajectories, "Jumps": Jumps}
_PLAIN = frozenset({str, int, float, bool, type(None)})


def _as_planes(array: NDArray[Any]) -> bytes:
    """The first bytes of all elements, then the second, and so on. Small counts so compress far better, and faster."""
    elements = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return b"".join(elements[plane :: array.itemsize].tobytes() for plane in range(array.itemsize))


def _from_planes(planes: NDArray[Any]) -> NDArray[Any]:
    array = np.empty_like(planes)
    for plane, values in enumerate(planes.reshape(-1).view(np.uint8).reshape(array.itemsize, -1)):
        array.reshape(-1).view(np.uint8)[plane :: array.itemsize] = values
    return array


def pack(record: object, compress: bool = False) -> bytes:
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
            tag = {"dtype": value.dtype.str, "shape": value.shape}
            if compress and value.nbytes >= _WORTH_COMPRESSING:
                return tag | {"planes": True, "start": place(_as_planes(value))}
            return tag | {"start": place(value.tobytes())}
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
    if compress and len(header) + size >= _WORTH_COMPRESSING:
        return _PREFIX.pack(_MAGIC, _COMPRESSED, len(header)) + zstandard.compress(b"".join([header, *buffers]), 1)
    return b"".join([_PREFIX.pack(_MAGIC, _AS_IT_IS, len(header)), header, *buffers])


def unpack(data: bytes) -> Any:
    """Arrays are writable."""
    magic, version, header_size = _PREFIX.unpack_from(data)
    if magic != _MAGIC or version not in (_AS_IT_IS, _COMPRESSED):
        raise ValueError("This is no record of a known format; a later version of jumpchain may have written it.")
    content = memoryview(data)[_PREFIX.size :]
    if version == _COMPRESSED:
        content = memoryview(zstandard.decompress(content))
    body = bytearray(content[header_size:])

    def revive(tag: dict[str, Any]) -> Any:
        if "keys" in tag:
            return dict(zip(tag["keys"], tag["values"], strict=True))
        if "dtype" in tag:
            array = np.frombuffer(body, tag["dtype"], math.prod(tag["shape"]), tag["start"]).reshape(tag["shape"])
            return _from_planes(array) if "planes" in tag else array
        if "length" in tag:
            return bytes(body[tag["start"] : tag["start"] + tag["length"]])
        return _CLASSES[tag["class"]](**tag["members"])

    return json.loads(bytes(content[:header_size]), object_hook=revive)
