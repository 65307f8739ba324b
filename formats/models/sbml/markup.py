"""XML as lines of text, for the SBML writer."""

import unicodedata
from collections.abc import Iterable
from xml.sax.saxutils import quoteattr

from jumpchain.formats.models.sbml.parts import ANNOTATION_NAMESPACE

Lines = list[str]


def element(tag: str, children: Iterable[str] = (), **attributes: str | float | None) -> Lines:
    """Attributes that are None are left out."""
    opening = tag + "".join(f" {key}={_attribute(it)}" for key, it in attributes.items() if it is not None)
    inner = [f"  {line}" for line in children]
    return [f"<{opening}>", *inner, f"</{tag}>"] if inner else [f"<{opening}/>"]


def _attribute(value: str | float) -> str:
    return quoteattr(value) if isinstance(value, str) else f'"{repr(value).lower().removesuffix(".0")}"'


def list_of(tag: str, members: Iterable[Lines]) -> Lines:
    lines = [line for member in members for line in member]
    return element(f"listOf{tag}", lines) if lines else []


def marks(**noted: str | None) -> Lines:
    """Our own annotation."""
    given = {"xmlns:jumpchain": ANNOTATION_NAMESPACE, **noted}
    return element("annotation", element("jumpchain:origin", (), **given)) if any(noted.values()) else []


def in_ascii(name: str) -> str:
    """β becomes beta, and é becomes e. The closing bracket of `S[child]` or `fired(r)` goes."""
    letters = [
        it if it.isascii() else unicodedata.name(it, "").rpartition(" ")[2].lower() if "Α" <= it <= "ω" else ""
        for it in unicodedata.normalize("NFKD", name.rstrip("])"))
    ]
    return "".join(letters) or "x"
