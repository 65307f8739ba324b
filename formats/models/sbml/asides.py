"""Takes out of a document, before it is parsed, what cannot bear on a simulation. Line numbers stay as they are.

libSBML reports many faults in such markup as faults of the core, and some as fatal.
"""

import re

from jumpchain.formats.models.sbml.parts import ANNOTATION_NAMESPACE

_URI = r"https?://(?:www\.sbml\.org/sbml/level3/version\d+/(?:layout|render|groups)/|projects\.eml\.org/bcb/sbml/)"
_BINDING = re.compile(rf"""xmlns:([\w.-]++)\s*+=\s*+["']{_URI}""")
_USUAL_PREFIXES = ("layout", "render", "groups")
_LISTS = r"listOf(?:Layouts|(?:Global)?RenderInformation|Groups)"
_ATTRIBUTES = r"""(?:[^<>"'/]++|"[^"]*+"|'[^']*+'|/(?!>))*+"""
_VERBATIM = r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)"
_MEANINGFUL = re.compile(rf"{ANNOTATION_NAMESPACE}|sbml\.org/annotations/")
_TAG = re.compile(rf"<[\w:.-]++{_ATTRIBUTES}/?>")


def without_pictures(text: str) -> str:
    """Without the packages `layout`, `render` and `groups`."""
    if not re.search(rf"{_URI}|{_LISTS}", text):
        return text
    prefix = "|".join(map(re.escape, sorted({*_BINDING.findall(text), *_USUAL_PREFIXES})))
    text = _without(rf"(?:{prefix}):[\w.-]++|(?:[\w.-]++:)?{_LISTS}\b", text)
    attribute = re.compile(rf"""\s(?:(?:{prefix}):[\w.-]++|xmlns:(?:{prefix}))\s*+=\s*+(?:"[^"]*+"|'[^']*+')""")
    return _TAG.sub(lambda tag: attribute.sub(_line_ends, tag[0]), text)


def without_remarks(text: str) -> str:
    """Without notes, annotations and Level 2's types."""
    return _without(r"(?:notes|annotation|message|listOf(?:Compartment|Species)Types)(?![\w:.-])", text)


def _without(name: str, text: str) -> str:
    def removed(found: re.Match[str]) -> str:
        return _line_ends(found) if found[1] and not _MEANINGFUL.search(found[0]) else found[0]

    return re.sub(rf"{_VERBATIM}|<({name}){_ATTRIBUTES}(?:/>|>.*?</\1\s*+>)", removed, text, flags=re.DOTALL)


def _line_ends(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")
