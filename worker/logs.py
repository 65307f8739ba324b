"""Logs on stderr: a JSON object for each line, or plain text in a terminal."""

import json
import logging
import os
import sys
from datetime import UTC, datetime
from typing import Any

_LOGGER = logging.getLogger("jumpchain")


def log(message: str, level: int = logging.INFO, *, traceback: bool = False, **facts: Any) -> None:
    _LOGGER.log(level, message, exc_info=traceback, extra={"facts": facts})


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        facts = {name: value for name, value in getattr(record, "facts", {}).items() if value is not None}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
            return json.dumps(head | facts | {"pid": record.process} | ({"traceback": trace} if trace else {}))
        pairs = "".join(f" {name}={json.dumps(value)}" for name, value in facts.items())
        return f"{time[11:23]} {record.levelname:<7} {record.getMessage()}{pairs}\n{trace}".rstrip()


def configure() -> None:
    style = os.environ.get("JUMPCHAIN_LOG_FORMAT") or ("text" if sys.stderr.isatty() else "json")
    level = (os.environ.get("JUMPCHAIN_LOG_LEVEL") or "info").upper()
    if style not in ("json", "text"):
        raise RuntimeError(f"JUMPCHAIN_LOG_FORMAT must be json or text, not {style!r}.")
    if level not in logging.getLevelNamesMapping():
        raise RuntimeError(f"JUMPCHAIN_LOG_LEVEL must be debug, info, warning or error, not {level!r}.")
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(as_json=style == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _LOGGER.setLevel(level)
