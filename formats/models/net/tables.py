"""BioNetGen's table functions: `tfun([0, 1], [5, 7], time, method=>"step")`, or `tfun('data.tfun', time)`."""

import posixpath
import re
from collections.abc import Mapping
from typing import Any

from jumpchain.formats.text import read_text
from jumpchain.schemas.errors import InputError, quote

TFUN = re.compile(
    r"""\btfun\(\s*+(?:\[(?P<x>[^\[\]]*+)\]\s*+,\s*+\[(?P<y>[^\[\]]*+)\]|["'](?P<file>[^"']++)["'])\s*+"""
    r"""(?:,\s*+(?P<index>\w++)(?:\(\))?\s*+)?(?:,\s*+method\s*+=>\s*+["']?(?P<method>\w++)["']?\s*+)?\)"""
)


def table_of(call: re.Match[str], files: Mapping[str, bytes]) -> dict[str, Any]:
    """The model's entry. `files` are those that lie beside the network in its archive, by their base names."""
    if (method := call["method"] or "linear") not in ("linear", "step"):
        raise InputError(f"The methods of tfun are 'linear' and 'step', not {quote(method)}.")
    x, y = _columns(call["file"], files) if call["file"] else (call["x"].split(","), call["y"].split(","))
    return {"x": list(map(_number, x)), "y": list(map(_number, y)), "interpolation": method}


def _columns(path: str, files: Mapping[str, bytes]) -> tuple[list[str], list[str]]:
    if (content := files.get(posixpath.basename(path.replace("\\", "/")))) is None:
        raise InputError(
            f"The table {quote(path)} is another file, and none is ever opened. Send it in one zip archive with the "
            "network, or write its values in place, as in 'tfun([0, 1, 2], [5, 7, 6], time)'."
        )
    rows = [cells for line in read_text(content).split("\n") if (cells := line.partition("#")[0].split())]
    if uneven := next((cells for cells in rows if len(cells) != 2), None):
        raise InputError(f"Each row of {quote(path)} must hold two numbers, unlike {quote(' '.join(uneven))}.")
    return [x for x, _ in rows], [y for _, y in rows]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"A table holds numbers, and {quote(text.strip())} is none.") from None
