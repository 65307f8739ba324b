"""The blocks of a `.net` file, as rows of text."""

import re

from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, quote, suggest

_READ = ("parameters", "species", "functions", "reactions", "groups")
# BioNetGen may repeat what the network was generated from.
_ALREADY_EXPANDED = (
    *("molecule types", "molecules", "observables", "reaction rules", "compartments", "reactions text"),
    *("energy patterns", "population types", "population maps"),
)
_ACTION = re.compile(r"\w+\s*\(.*\)\s*;?")
_SETTING = re.compile(r"setParameter|(?:set|add)Concentration")

Row = tuple[int, int, str]
"""A line's number, the width of its indent, and its text without the indent or a comment."""


def read_blocks(text: str) -> dict[str, list[Row]]:
    blocks: dict[str, list[Row]] = {}
    title, opened, carried = None, 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        line = carried + line.partition("#")[0].rstrip()
        if line.endswith("\\"):
            carried = line[:-1]
            limits.EXPRESSION_LENGTH.check(len(carried))
            continue
        carried, row = "", line.lstrip()
        if row[:1].isdigit() and title:
            blocks[title].append((number, len(line) - len(row), row))
            continue
        word, *rest = row.lower().replace("_", " ").split() or [""]
        if not row or (word in ("begin", "end") and rest in (["model"], ["actions"])):
            continue
        if word == "begin" and not title:
            title, opened = " ".join(rest).removeprefix("seed "), number
            if title not in (*_READ, *_ALREADY_EXPANDED):
                raise InputError(f"The block {quote(title)} is not supported.{suggest(title, _READ)}", line=number)
            blocks.setdefault(title, [])
        elif word == "end" and title:
            title = None
        elif word == "begin":
            break
        elif title:
            blocks[title].append((number, len(line) - len(row), row))
        elif setting := _SETTING.match(row):
            raise InputError(f"The action {quote(setting[0])} is not run. Put its value in the block.", line=number)
        elif not _ACTION.fullmatch(row):
            raise InputError(f"Expected 'begin' and the name of a block, but found {quote(row)}.", line=number)
    if title:
        raise InputError(f"The block {quote(title)} has no 'end {title}'. Is the file cut short?", line=opened)
    for needed in ("species", "reactions"):
        if needed not in blocks:
            raise InputError(f"The network has no {quote(needed)} block. Is the file cut short?")
    limits.REACTIONS.check(len(blocks["reactions"]))
    limits.NAMES.check(sum(len(blocks.get(title, ())) for title in _READ if title != "reactions"))
    return blocks


def matched(pattern: re.Pattern[str], row: Row, form: str) -> re.Match[str]:
    if not (found := pattern.match(row[2])):
        raise InputError(f"Expected {form}, but found {quote(row[2])}.", line=row[0], column=row[1] + 1)
    return found
