"""The `Prefer` header of RFC 7240."""

import re
from typing import NamedTuple

LONGEST_WAIT = 60.0

_PREFERENCE = re.compile(r'(?:"(?:[^"\\]|\\.)*+"?|[^,;"])++')
_SECONDS = re.compile(r"\d+\.?\d*|\.\d+", re.ASCII)


class Preferences(NamedTuple):
    wait: float | None
    minimal: bool
    """Whether to leave the request out."""

    @classmethod
    def read(cls, headers: list[str] | None) -> "Preferences":
        """The first of each name counts, and whatever is not understood is ignored. A `;` may stand for a comma."""
        given: dict[str, str] = {}
        for preference in _PREFERENCE.findall(",".join(headers or ())):
            name, _, value = preference.partition("=")
            given.setdefault(name.strip().lower(), value.strip().strip('"').lower())
        seconds = _SECONDS.match(given.get("wait", ""))
        return cls(min(float(seconds[0]), LONGEST_WAIT) if seconds else None, given.get("return") == "minimal")

    @property
    def headers(self) -> dict[str, str]:
        """A cache must hear of `Prefer` even in the answer to a request that had none."""
        applied = [f"wait={self.wait:g}"] if self.wait is not None else []
        applied += ["return=minimal"] if self.minimal else []
        return {"Vary": "Prefer"} | ({"Preference-Applied": ", ".join(applied)} if applied else {})
