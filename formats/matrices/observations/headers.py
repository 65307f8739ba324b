"""Tells a table of observations by the names of its columns."""

import re
from collections.abc import Sequence
from statistics import mode
from typing import Literal

from jumpchain.formats.data.delimited import is_value

Role = Literal["subject", "time", "state"]

_WHO = (
    "subject|subj|patient|pt|pat|person|individual|indiv|participant|animal|child|customer|client|user|member|account"
    "|loan|firm|company|issuer|obligor|unit|case|respondent|sequence|seq|series|session|machine|household|sample"
)
_UNITS = "years?|yrs?|months?|weeks?|days?|hours?|minutes?|seconds?|quarter"
# The likeliest come first. A name is tried in lower case, with one space between its words.
_NAMES: dict[Role, tuple[str, ...]] = {
    "subject": (rf"(?:{_WHO})s? ?(?:id|no|nr|num|number|code|name)?|id|ids|usubjid", r".* id|[pus]id|id .*"),
    "time": (
        r"t|times?",
        _UNITS,
        r"date|datetime|timestamp",
        rf"(?!.*(?:birth|death|entry|start|end))(?:.* )?(?:(?:obs|fu|visit|exam)?(?:time|date)|{_UNITS})(?: .*)?",
        r"(?:visit|wave|period|step|cycle|occasion|round|timepoint)(?: ?(?:id|no|nr|num|number))?",
        r"age",
    ),
    "state": (
        r"states?",
        r"status|stage|rating|grade|condition|weather|regime",
        r"(?:.* )?(?:state|status|stage|rating)",
    ),
}
_NUMBERED = re.compile(r"(\D*?)(\d+)")
_MOMENT = re.compile(rf"(?:(?:t|time|visit|wave|period|step|cycle|round|[qwy]|{_UNITS}|{_NAMES['state'][1]}|state) ?)")


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.{0,30}\)|\[.{0,30}\]", "", name[:100]))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def roles(names: Sequence[str]) -> dict[Role, str]:
    """The column for each role that one seems to have."""
    found: dict[Role, str] = {}
    words = {name: _words(name) for name in names}
    for role in ("state", "time", "subject"):
        fitting = (name for form in _NAMES[role] for name in words if re.fullmatch(form, words[name]))
        if name := next((it for it in fitting if it not in found.values()), None):
            found[role] = name
    return found


def are_moments(names: Sequence[str]) -> bool:
    """Whether these are numbers, dates, or numbered like week1, week2, …"""
    numbered = [_NUMBERED.fullmatch(_words(name)) for name in names]
    alike = all(numbered) and len(stems := {it[1] for it in numbered if it}) == 1 and _MOMENT.fullmatch(stems.pop())
    return len(set(names)) == len(names) > 1 and bool(alike or all(map(is_value, names)))


def moment_of(name: str) -> str:
    """The 6 of month6."""
    numbered = None if is_value(name) else _NUMBERED.fullmatch(_words(name))
    return numbered[2] if numbered else name


def wide_columns(names: Sequence[str]) -> list[int]:
    """Where a table has a row for each subject and a column for each time: the subjects' column, then the times'."""
    kinds = [is_value(name) or (name != moment_of(name) and _words(name).rstrip("0123456789")) for name in names]
    usual = mode([*filter(None, kinds), None])
    moments = [place for place, kind in enumerate(kinds) if kind == usual]
    others = roles([name for name, kind in zip(names, kinds, strict=True) if kind != usual])
    if "subject" not in others or "state" in others or not are_moments([names[place] for place in moments]):
        return []
    return [names.index(others["subject"]), *moments]
