"""What the code around a pasted matrix does with it: names its states, transposes it, or calculates with it."""

import re

from jumpchain.schemas.errors import InputError

QUOTED = re.compile(r"""["']([^"'\n]*)["']""")

_NEARBY = 200
_LISTED = r"\s*(?:=|<-)\s*(?:\[|\{|c\()([^\])}]*)"
_STATES = re.compile(rf"\b(?:states?|state_?names|state_values|labels){_LISTED}", re.I)
_ROWS = re.compile(rf"\b(?:index|rownames\([\w.]{{1,100}}\)){_LISTED}")
_COLUMNS = re.compile(rf"\b(?:columns|colnames\([\w.]{{1,100}}\)){_LISTED}")
_BRACKET = re.compile(r"(?<![\w.])([\w.]*+)[ \t]{0,9}\(|[()]")
_KEEPING = re.compile(r"(?:array|matrix|mat|frame|table|tensor|sparse|chain|[dc]tmc|new|print|list|dict|tuple)$", re.I)
_TRANSPOSING = re.compile(r"(?:^|\.)(?:t|transpose|permutedims)$", re.I)
_TRANSPOSED = re.compile(r"[ \t)]*(?:\.T\b|\.?'|\.transpose\(\))")
_DTYPE = re.compile(r"\s*,\s*dtype\s*=\s*[\w.'\"]+")
_OPERATOR_AFTER = re.compile(r"[ \t)]*(?:\.?[-+*/^@]|%[*^]%)")
_OPERATOR_BEFORE = re.compile(r"(?:[+*/@]|%\*%|(?<!<)-)[ \t]*(?:[\w.]*\()*[ \t]*\Z")
_ASSIGNED = re.compile(r"(?<![\w.])([\w.]++)[ \t]*(?:=|<-)\s*(?:[\w.]*\(\s*)*\Z")


def line_at(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1


def calculation(line: int) -> InputError:
    return InputError("The matrix is part of a calculation. Paste its result.", line=line)


def is_transposed(text: str, start: int, end: int) -> bool:
    """Of the matrix in `text[start:end]`. Any other change that the code makes to it is refused."""
    before, after = text[max(start - _NEARBY, 0) : start], _DTYPE.sub("", text[end : end + _NEARBY], count=1)
    postfix, calls = _TRANSPOSED.match(after), _open_calls(text[:start])
    others = [name for name in calls if not _TRANSPOSING.search(name)]
    operated = _OPERATOR_AFTER.match(after, postfix.end() if postfix else 0) or _OPERATOR_BEFORE.search(before)
    if operated or not all(map(_KEEPING.search, others)):
        raise calculation(line_at(text, start))
    if assigned := _ASSIGNED.search(before):
        entry = r"(?:\[[^\n=]{0,100}\]|\([^\n=]{0,100}\))?"
        again = re.compile(rf"[\n;][ \t]*{re.escape(assigned[1])}{entry}[ \t]*(?:\.?[-+*/@]?=(?!=)|<-)")
        if change := again.search(text, end):
            raise InputError("This line changes the matrix. Paste the result.", line=line_at(text, change.end()))
    return (bool(postfix) + len(calls) - len(others)) % 2 == 1


def labels_in(text: str) -> tuple[list[str], list[str]]:
    """The names that the code gives to the rows and to the columns. Both are empty if it gives none."""
    rows, columns, states = (
        QUOTED.findall(found[1]) if (found := pattern.search(text)) else [] for pattern in (_ROWS, _COLUMNS, _STATES)
    )
    return rows or columns or states, columns or rows or states


def _open_calls(code: str) -> list[str]:
    """The functions whose brackets are still open at the end of the code."""
    opened: list[str | None] = []
    for bracket in _BRACKET.finditer(code):
        if bracket[0] == ")":
            del opened[-1:]
        else:
            opened.append(bracket[1])
    return list(filter(None, opened))
