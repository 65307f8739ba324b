"""The form in which the engine hands out checkpoints and results."""

from typing import Any

Record = dict[str, Any]
"""Nested dicts (with text keys) and lists of JSON values, bytes and NumPy arrays: what a worker can store."""
