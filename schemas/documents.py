"""Reads JSON as users send it, and refuses what a plain parser would take in silence."""

import gc
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import orjson

from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.limits import Limit

NESTING = Limit("NESTING", 32, "levels of nesting in a JSON document")

_SOUGHT_FOR_A_FENCE = 2000
_STRING = re.compile(rb'"[^"]*"?')
_BRACKETS_AS_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_ALL_BUT_MARKS = bytes(set(range(256)) - set(b'[{]}"'))


@contextmanager
def collector_paused() -> Iterator[None]:
    """For building millions of objects, which the cycle collector would go over again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_json(data: bytes) -> Any:
    """Takes UTF-8 or UTF-16, with or without a byte order mark. Raises InputError."""
    encoding = json.detect_encoding(data)
    if encoding != "utf-8":
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError("This is not JSON: it is not text in UTF-8 or UTF-16.") from None
    if not data or data.isspace():
        raise InputError("There is nothing here. Send a JSON object.")
    NESTING.check(_depth(data))
    try:
        document = orjson.loads(data)
    except orjson.JSONDecodeError as error:
        if "UTF-8" in error.msg:
            raise InputError("This is not JSON: it is not text in UTF-8 or UTF-16.") from None
        there = error.doc[error.pos : error.pos + 20].partition("\n")[0].strip()
        place = f" at {quote(there)}" if there else ""
        detail = f"This is not valid JSON{place}: {error.msg}."
        if there.startswith(("//", "/*", "#")):
            detail += " JSON has no comments: remove them."
        elif "```" in error.doc[: error.pos + _SOUGHT_FOR_A_FENCE]:
            detail += " That is a Markdown fence: send only what stands inside it."
        raise InputError(detail, line=error.lineno, column=error.colno) from None
    # A repeated key loses its colon on the way back to text, unless an escaped colon makes up for it.
    if b"\\u003" in data or data.count(b":") != orjson.dumps(document).count(b":"):
        _refuse_repeated_keys(json.loads(data, object_pairs_hook=tuple, parse_int=float), ())
    return document


def _depth(data: bytes) -> int:
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(_BRACKETS_AS_STEPS, _ALL_BUT_MARKS)
    # Dropping pairs of quotes is quick, and leaves only the rare strings with brackets in them to the pattern.
    steps = np.frombuffer(_STRING.sub(b"", marks.replace(b'""', b"")), np.int8)
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


def _refuse_repeated_keys(value: object, path: Path) -> None:
    """Objects are given as tuples of pairs."""
    seen = set()
    for key, member in value if isinstance(value, tuple) else enumerate(value) if isinstance(value, list) else ():
        if key in seen:
            raise InputError(f"{quote(key)} is given twice.", *path, key)
        seen.add(key)
        if isinstance(member, tuple | list):
            _refuse_repeated_keys(member, (*path, key))
