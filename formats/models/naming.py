"""Names that the model language accepts, made from the names that files use."""

import unicodedata
from collections.abc import Iterable

from jumpchain.schemas.language.parser import is_name

_SPELLED_OUT = str.maketrans({"₊": "_plus", "⁺": "_plus", "₋": "_minus", "⁻": "_minus", "′": "_prime"})


class Namer:
    """Hands out distinct names. Those given at the start are taken already."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = set(taken)
        self._last_number: dict[str, int] = {}

    def fresh(self, wanted: str) -> str:
        plain = unicodedata.normalize("NFKC", wanted.translate(_SPELLED_OUT))
        stem = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in plain)
        if not is_name(stem):
            stem = f"{stem}_" if is_name(f"{stem}_") else f"_{stem}"
        name = stem
        while name in self.taken:
            self._last_number[stem] = self._last_number.get(stem, 1) + 1
            name = f"{stem.rstrip('_')}_{self._last_number[stem]}"
        self.taken.add(name)
        return name

    def adopt(self, written: Iterable[str]) -> dict[str, str]:
        """The model's name for each of a file's names. Those that can stay are served first."""
        wanted = dict.fromkeys(written)
        kept = {name for name in wanted if is_name(name) and name not in self.taken}
        self.taken |= kept
        return {name: name if name in kept else self.fresh(name) for name in wanted}


def changed(names: dict[str, str]) -> dict[str, str]:
    return {written: name for written, name in names.items() if written != name}
