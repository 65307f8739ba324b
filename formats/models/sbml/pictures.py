"""Takes `layout`, `render` and `groups` out of a document before it is parsed, so that no fault in them can matter.

libSBML reports many such faults as faults of the core, and some as fatal.
"""

import re

_URI = r"https?://(?:www\.sbml\.org/sbml/level3/version\d+/(?:layout|render|groups)/|projects\.eml\.org/bcb/sbml/)"
_BINDING = re.compile(rf"""xmlns:([\w.-]++)\s*+=\s*+["']{_URI}""")
_USUAL_PREFIXES = ("layout", "render", "groups")
_LISTS = r"listOf(?:Layouts|(?:Global)?RenderInformation|Groups)"
_ATTRIBUTES = r"""(?:[^<>"'/]++|"[^"]*+"|'[^']*+'|/(?!>))*+"""
_VERBATIM = r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)"
_TAG = re.compile(rf"<[\w:.-]++{_ATTRIBUTES}/?>")


def without_pictures(text: str) -> str:
    """Line numbers stay as they are."""
    if not re.search(rf"{_URI}|{_LISTS}", text):
        return text
    prefix = "|".join(map(re.escape, sorted({*_BINDING.findall(text), *_USUAL_PREFIXES})))
    name = rf"(?:{prefix}):[\w.-]++|(?:[\w.-]++:)?{_LISTS}\b"
    element = rf"{_VERBATIM}|<({name}){_ATTRIBUTES}(?:/>|>.*?</\1\s*+>)"
    text = re.sub(element, lambda found: _line_ends(found) if found[1] else found[0], text, flags=re.DOTALL)
    attribute = re.compile(rf"""\s(?:(?:{prefix}):[\w.-]++|xmlns:(?:{prefix}))\s*+=\s*+(?:"[^"]*+"|'[^']*+')""")
    return _TAG.sub(lambda tag: attribute.sub(_line_ends, tag[0]), text)


def _line_ends(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")
