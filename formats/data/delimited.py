"""Lines of text as rows of cells, whatever separates them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from jumpchain.formats.data import dates
from jumpchain.formats.data.cells import DASHES, is_number
from jumpchain.schemas.columns import GAPS
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.limits import Limit

LINE_LENGTH = Limit("CHAIN_LINE_LENGTH", 2_000_000, "characters in one line of a table")

Line = tuple[int, list[str]]

_SPACES = " "
_DELIMITERS = ("\t", ";", "|", "&", ",", _SPACES)
_FORMATS = {"\t": "tsv", ";": "csv", ",": "csv"}
_SNIFFED_LINES = 60
_SNIFFED_CELLS = 30
_SNIFFED_WIDTH = 3000
_MOST_SPACED_LABELS = 500
_DECLARED = re.compile(r'"?sep=(.)"?\W*\n', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:#+(?:\s|$)|%+(?:\s|$)|//)")
_OPENING_COMMENTS = re.compile(r"(?:[#%][^\n]*\n){0,60}[#%] +(\S[^\n]*\n)")
_RULE = re.compile(r"[\s|:+]*[-=_]{3}[-=_\s|:+]*|\s*\\(?:begin|end|hline|toprule|midrule|bottomrule)\b[^&]*")
_WORD = r""""[^"]*"|'[^']*'(?!\S)|\S+(?: %(?!\S))?"""
_ARROW = re.compile(r"<?--?>|[→↔⇌]")
_TARGET_AND_WEIGHT = (
    re.compile(r"(.{1,200}?):\s+(\S.{0,60})"),
    re.compile(r"(.{1,200}?)(?<![\s*/^])[ \t:,=]{1,9}([-+.\d][^\s;]{0,60}(?: ?/ ?[\d.]{1,60}| %)?)"),
)
_CELLS = re.compile(r"[,;\t](?![^(]*\))")
_NETWORKX = re.compile(r"\{'(?:weight|probability|rate)': ([^,}\n]{1,60})\}")


def lines_of(text: str) -> Iterator[str]:
    """Lazily, so that looking at the start of a long file costs nothing."""
    start, longest = 0, LINE_LENGTH.value
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > longest:
            LINE_LENGTH.check(end - start)
        yield text[start:end]
        start = end


def split(text: str) -> tuple[str, Iterator[Line]]:
    """The name of the format, and the lines that hold anything, with their numbers."""
    if declared := _DECLARED.match(text):
        return _FORMATS.get(declared[1], "text"), _cut("\n" + text[declared.end() :], declared[1])
    if _has_arrows(head := _head(text)):
        return "text", _transitions(text)
    if any(map(_NETWORKX.search, head)):
        return "text", _cut(_NETWORKX.sub(r"\1", text), _SPACES)
    delimiter = max(_DELIMITERS, key=lambda each: _votes(head, each))
    return _FORMATS.get(delimiter, "text"), _cut(text, delimiter)


def split_data(text: str) -> tuple[str, Iterator[Line]]:
    """As `split`, for a table whose columns may hold anything. NumPy writes its header as a comment."""
    if _DECLARED.match(text):
        return split(text)
    head = _head(text)
    votes = {each: _data_votes(head, each) for each in _DELIMITERS}
    if 2 * votes[delimiter := max(votes, key=votes.__getitem__)] < sum(
        _content(line, _SPACES) != "\n" for line in head
    ):
        delimiter = "\t"  # One column, whose cells may hold spaces.
    comments = _OPENING_COMMENTS.match(text)
    if comments and (names := next(_cut(comments[1], delimiter), None)):
        _, cells = next(_cut(text, delimiter), (0, []))
        if len(names[1]) == len(cells) and any(map(is_value, cells)):
            text = text[: comments.start(1)].rstrip("#% \t") + text[comments.start(1) :]
    return _FORMATS.get(delimiter, "text"), _cut(text, delimiter)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return cell not in GAPS and cell not in DASHES and (is_number(cell) or dates.parts(cell) is not None)


def _head(text: str) -> list[str]:
    return [line[:_SNIFFED_WIDTH] for line in islice(filter(str.strip, lines_of(text)), _SNIFFED_LINES)]


def _data_votes(head: list[str], delimiter: str) -> int:
    """One for each line that the delimiter cuts, and one for each value that it sets free."""
    votes, head = 0, [line for line in head if delimiter in line]
    for _, cells in (found for line in head for found in _cut(line, delimiter) if len(found[1]) > 1):
        others = [cell for cell in cells[:_SNIFFED_CELLS] if cell.endswith(",") or not is_value(cell)]
        if delimiter != _SPACES or not any(map(_CELLS.search, others)):
            votes += 1 + len(cells[:_SNIFFED_CELLS]) - len(others)
    return votes


def _has_arrows(head: list[str]) -> bool:
    contents = [content for line in head if (content := _content(line, _SPACES).strip())]
    return 2 * sum(map(_is_transition, contents)) > len(contents)


def _is_transition(line: str) -> bool:
    """A table may have arrows in its names, and then further cells follow one."""
    cells = _transition(line)
    return cells is not None and (": " in line or (is_number(cells[2]) and not _CELLS.search(cells[1])))


def _transition(line: str) -> list[str] | None:
    """The from, to and weight of `a -> b: 0.5`."""
    if not (arrow := _ARROW.search(line)) or not arrow.start():
        return None
    found = next(filter(None, (form.fullmatch(line, arrow.end()) for form in _TARGET_AND_WEIGHT)), None)
    return [_unquoted(cell.strip()) for cell in (line[: arrow.start()], *found.groups())] if found else None


def _transitions(text: str) -> Iterator[Line]:
    """As an edge list with a header."""
    begun = False
    for number, line in enumerate((_content(line, _SPACES).strip() for line in lines_of(text)), 1):
        arrows, cells = _ARROW.findall(line), _transition(line)
        if arrows and not (cells and arrows in (["->"], ["-->"], ["→"])):
            raise InputError("Write one transition a line, in one direction, as in 'a -> b: 0.5'.", line=number)
        if cells and not begun and cells[0].lower() != "from":
            yield 0, ["from", "to", "weight"]
        begun = begun or bool(cells)
        if line and begun:
            yield number, cells or [line]


def _votes(head: list[str], delimiter: str) -> tuple[int, int]:
    """The lines that the delimiter cuts into numbers, with a name or two in front; then those that it cuts at all."""
    clean = cut = 0
    for _, cells in (found for line in head for found in _cut(line, delimiter)):
        filled = [is_number(cell) for cell in cells[:_SNIFFED_CELLS] if cell]
        named = 0 if not filled or filled[0] else 2
        clean += len(cells) > 1 and any(filled) and all(filled[named:])
        cut += len(cells) > 1
    # Spaces cut any sentence, so they never win a tie.
    return clean, cut if delimiter != _SPACES and not clean else 0


def _cut(text: str, delimiter: str) -> Iterator[Line]:
    lines = (_content(line, delimiter) for line in lines_of(text))
    if delimiter == _SPACES:
        word = _word_pattern(text)
        for number, line in enumerate(lines, 1):
            cells = line.split() if word is None else [_unquoted(cell) for cell in word.findall(line)]
            if any(cells):
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = list(map(str.strip, cells))
            if cells and cells[0].startswith("'"):
                cells = list(map(_unquoted, cells))
            if any(cells):
                yield reader.line_num, cells
    except csv.Error:
        detail = "A cell is far too long. A quotation mark may have been left open."
        raise InputError(detail, line=reader.line_num) from None


def _content(line: str, delimiter: str) -> str:
    if line[0].isalnum() and delimiter != "&" and " #" not in line:
        return line
    if _COMMENT.match(line) or (len(line) < 2000 and _RULE.fullmatch(line)):
        return "\n"
    if delimiter == "&":
        return line.partition("\\\\")[0]
    return line if '"' in line else line.partition(" # ")[0]


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'" else cell


def _word_pattern(text: str) -> re.Pattern[str] | None:
    """Keeps quoted names whole, and names such as Red Oak that head a row. None where plain splitting will do."""
    labels = set(_spaced_labels(islice(lines_of(text), _MOST_SPACED_LABELS)))
    if not labels and not any(sign in text for sign in ('"', "'", " %")):
        return None
    whole = [rf"{re.escape(label)}(?!\S)" for label in sorted(labels, key=len, reverse=True)]
    return re.compile("|".join([*whole, _WORD]))


def _spaced_labels(lines: Iterable[str]) -> Iterator[str]:
    """Of the lines that end in as many numbers as there are such lines, as the rows of a square matrix do."""
    rows = named = [line for line in lines if (words := line.split(maxsplit=1)) and not is_number(words[0])]
    rows = [line for line in rows if all(map(is_number, line.rsplit(maxsplit=2)[-2:]))]
    header = {word for line in set(named) - set(rows) for word in line.split()}
    starts = [line.split(maxsplit=2)[:2] for line in rows]
    if all(first in header and second not in header and is_number(second) for first, second in starts):
        return  # Names of one word, in a table with more columns than rows.
    for size in (len(rows), len(rows) - 1):
        cut = [line.strip().rsplit(maxsplit=size) for line in rows[-size:]]
        if size > 1 and all(len(words) > size and all(map(is_number, words[1:])) for words in cut):
            yield from (words[0] for words in cut if " " in words[0] and words[0][0] not in "\"'")
            return
