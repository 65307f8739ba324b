"""Telling a model's format from its text. A file's name is never consulted."""

import re

from jumpchain.formats.models.draft import FileFormat
from jumpchain.formats.text import STRING, is_json_object
from jumpchain.schemas.errors import InputError

_BLOCK = re.compile(r"^[ \t]*begin[ \t]+(?:parameters|species|seed|reactions?|molecule|model|groups)\b", re.M | re.I)
_NETWORK = re.compile(r"^[ \t]*begin[ \t]+reactions\b", re.M | re.I)
_RULES = re.compile(r"^[ \t]*begin[ \t]+reaction[ _]rules\b", re.M | re.I)
_CATALYST = re.compile(r"@(?:reaction_network|network_component)\b")
_PROSE = re.compile(rf"{STRING}|notes\s+```(?s:.*?)(?:```|\Z)|/\*(?s:.*?)(?:\*/|\Z)|//.*|#.*")
_ARROW = re.compile(r"->|=>|<--|[→⟶↔⇌⇒⇔←]")
_STATEMENT = re.compile(r"[=~<>→⟶↔⇌⇒⇔←]")
_HEADER_ROW = re.compile(r"(?!(?:species|constant|parameters?|variables?) )[\w .-]*+[,;\t][\w .,;\t-]*+$", re.M)
_ANTIMONY_WORDS = re.compile(
    r"^[ \t]*(?:(?:model|module|function|compartment|const|var|unit|substanceOnly|import)[ \t]+[\w*$\"]"
    r"|(?:\w+[ \t]*:[ \t]*)?at[ \t(][^\n:]*:|species[ \t]+\$)",
    re.M,
)


def without_prose(text: str) -> str:
    """Comments and quoted text may hold anything, so each becomes `""`. Line numbers stay as they are."""
    return _PROSE.sub(lambda found: '""' + "\n" * found[0].count("\n"), text)


def is_catalyst(text: str) -> bool:
    return bool(_CATALYST.search(text) and _CATALYST.search(without_prose(text)))


def detect(text: str) -> FileFormat:
    opening = text.lstrip()[:1]
    if opening == "<":
        return "sbml"
    if opening in "{[" or is_json_object(text):
        raise InputError("This looks like JSON. A model in JSON needs no import: put it in a job as its 'model'.")
    if _BLOCK.search(text):
        if _RULES.search(text) and not _NETWORK.search(text):
            advice = "Run BioNetGen's generate_network on it, and import the .net file which that writes."
            raise InputError(f"This is a BioNetGen rule file (.bngl), not a network. {advice}")
        return "net"
    if is_catalyst(text):
        return "reactions"
    code = without_prose(text)
    if not _STATEMENT.search(code) and _HEADER_ROW.match(code.replace('""', "x").lstrip()):
        rows = "" if code.strip().count("\n") else " that has a header and no rows"
        raise InputError(f"This looks like a table{rows}. A model has reactions, as in 'k, A + B --> C'.")
    return _by_first_reaction(code) or ("antimony" if _ANTIMONY_WORDS.search(code) else "reactions")


def _by_first_reaction(code: str) -> FileFormat | None:
    """Our rate comes before the arrow and a comma; Antimony's comes after it and a semicolon."""
    for line in code.split("\n"):
        if arrow := _ARROW.search(line):
            before, after = line[: arrow.start()].rpartition(";")[2], line[arrow.end() :]
            if "," in before:
                return "reactions"
            return "antimony" if ";" in after else None
    return None
