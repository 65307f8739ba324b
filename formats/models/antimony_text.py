"""Antimony, which its own library turns into SBML. Runs only in the capped child process."""

import re
from dataclasses import replace

import antimony

from jumpchain.formats.models.detection import without_prose
from jumpchain.formats.models.draft import Draft
from jumpchain.formats.models.sbml.reader import read_sbml
from jumpchain.schemas.errors import InputError

_PLACED = re.compile(r"Error in model string, line (\d+):\s*(.*)", re.S)
_LONGEST_MESSAGE = 500
# What a word processor or a web page makes of the text.
_AS_TYPED = str.maketrans({"\N{NO-BREAK SPACE}": " ", "−": "-", "–": "-", "×": "*", "→": "->", "⇒": "=>", "’": "'"})


def read_antimony(text: str) -> Draft:
    if found := re.search(r"\bimport\b", without_prose(text)):
        detail = "Antimony's 'import' is not supported: no other file is ever opened. Paste that file's text in."
        raise InputError(detail, line=found.string.count("\n", 0, found.start()) + 1)
    if antimony.loadAntimonyString(text.translate(_AS_TYPED) + "\n") < 0:
        message = _last_error()
        placed = _PLACED.match(message)
        detail = (placed[2] if placed else message)[:_LONGEST_MESSAGE].rstrip(".")
        line = min(int(placed[1]), text.rstrip().count("\n") + 1) if placed else None
        raise InputError(f"The Antimony is not valid: {detail}.", line=line)
    sbml = antimony.getSBMLString(antimony.getMainModuleName())
    if not sbml:
        raise InputError(f"Antimony could not translate the model: {_last_error()[:_LONGEST_MESSAGE]}")
    # Lines of the SBML in between would mean nothing to the user.
    try:
        draft = read_sbml(sbml, from_antimony=True)
    except InputError as error:
        raise InputError.of([replace(fault, line=None, column=None) for fault in error.faults]) from None
    if not (draft.species or draft.variables or draft.observables or draft.parameters):
        raise InputError("The Antimony text defines no species, reactions or values.")
    return replace(draft, places={})


def _last_error() -> str:
    try:
        return " ".join(antimony.getLastError().split())
    except UnicodeDecodeError as error:  # It quotes one byte of a character that it cannot read.
        return " ".join(error.object.decode(errors="replace").split())
