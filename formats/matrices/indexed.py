"""Files that declare their size and then number their entries: Matrix Market, and the .tra files of PRISM and Storm."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from jumpchain.formats.data.delimited import Line, lines_of
from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.edge_lists import weights_of
from jumpchain.schemas.chain import Time, entries
from jumpchain.schemas.chain.entries import Edges, first
from jumpchain.schemas.errors import InputError, quote

_BANNER = re.compile(r"\s*%%?MatrixMarket(.*)", re.IGNORECASE)
_KIND = re.compile(r"\s*(?:#[^\n]{0,40}\()?(dtmc|ctmc|mdp)\)?[ \t]*\n", re.IGNORECASE)
_ROW_ENTRY = re.compile(r"([-+.\d][^:]*):(\d+)(?::(\w*))?")
_TIMES: dict[str, Time] = {"dtmc": "discrete", "ctmc": "continuous"}


def _words(text: str) -> Iterator[Line]:
    for number, line in enumerate(lines_of(text), 1):
        if (words := line.split()) and words[0][0] not in "%#":
            yield number, words


def _whole(words: list[str]) -> bool:
    return all(word.isdecimal() and len(word) < 19 for word in words)


def is_matrix_market(text: str) -> bool:
    return bool(_BANNER.match(text))


def read_matrix_market(text: str) -> Draft:
    banner = _BANNER.match(text)
    assert banner
    _, layout, kind, symmetry = [*banner[1].lower().split(), "", "", "", ""][:4]
    if layout not in ("coordinate", "array") or kind not in ("real", "double", "integer", "pattern"):
        raise InputError("A Matrix Market file must be a real or integer matrix, 'coordinate' or 'array'.", line=1)
    if symmetry not in ("general", "symmetric", ""):
        raise InputError(f"A chain's matrix cannot be {quote(symmetry)}.", line=1)
    lines = _words(text)
    line, sizes = next(lines, (1, []))
    if len(sizes) != (2 if layout == "array" else 3) or not _whole(sizes):
        counts = "rows and columns" if layout == "array" else "rows, columns and entries"
        raise InputError(f"The line after the banner must give the numbers of {counts}.", line=line)
    size, columns, *count = map(int, sizes)
    if size != columns or not size:
        raise InputError(f"The matrix is not square: it has {size} rows and {columns} columns.", line=line)
    if layout == "array":
        return _read_array(lines, size, symmetry == "symmetric")
    if kind == "pattern":
        lines = ((number, [*words, "1"]) for number, words in lines)
    edges, numbers, _ = _read_triples(lines, size, count[0], base=1, most_words=3)
    if symmetry == "symmetric":
        off = edges.source != edges.target
        source, target = np.append(edges.source, edges.target[off]), np.append(edges.target, edges.source[off])
        edges = Edges(size, source, target, np.append(edges.weight, edges.weight[off]))
        numbers.extend(np.array(numbers)[off].tolist())
    return Draft("matrix_market", edges, lines=numbers)


def _read_array(lines: Iterator[Line], size: int, symmetric: bool) -> Draft:
    entries.DENSE_STATES.check(size, advice="Save a larger chain in 'coordinate' form.")
    count = size * (size + 1) // 2 if symmetric else size * size
    cells, numbers = [], array("q")
    for line, word in islice(((line, word) for line, words in lines for word in words), count + 1):
        cells.append(word)
        numbers.append(line)
    _check_count(len(cells), count)
    values, by_columns = weights_of(cells, numbers, 1), np.zeros((size, size))
    if symmetric:
        by_columns[np.triu_indices(size)] = by_columns.T[np.triu_indices(size)] = values
    else:
        by_columns[:] = values.reshape(size, size)
    return Draft("matrix_market", by_columns.T)


def is_prism(text: str) -> bool:
    """The sizes 0 1 and 1 2 are rather the column labels of a printed matrix."""
    head = [words for _, words in islice(_words(text), 2)]
    if _KIND.match(text) or len(head) < 2:
        return bool(_KIND.match(text))
    sizes, entry = head
    if len(sizes) == 2 and _whole(sizes + entry[:1]) and _ROW_ENTRY.fullmatch(entry[-1]):
        return True
    shaped = len(sizes) == 2 and len(entry) > 2 and sizes not in (["0", "1"], ["1", "2"])
    return (shaped or _has_choices(sizes, entry)) and _whole(sizes + entry[:2])


def _has_choices(sizes: list[str], entry: list[str]) -> bool:
    return len(sizes) == 3 and len(entry) > 3 and entry[:2] == ["0", "0"] and sizes[0] not in ("0", "1")


def read_prism(text: str) -> Draft:
    kind = declared[1].lower() if (declared := _KIND.match(text)) else ""
    lines = _words(text)
    line, sizes = next(lines, (1, []))
    if kind == "mdp" or len(sizes) == 3:
        raise InputError("This is a decision process (MDP), which has choices. Export a DTMC or a CTMC.", line=line)
    lines = _one_entry_each(lines)
    if len(sizes) == 2 and _whole(sizes):
        edges, numbers, actions = _read_triples(lines, int(sizes[0]), int(sizes[1]), base=0, most_words=4)
    else:
        edges, numbers, actions = _read_triples(lines, None, None, base=0, most_words=4)
    if actions:  # A pair of states then has a line for each action.
        pairs, firsts, which = np.unique(edges.source * edges.size + edges.target, True, True)
        merged = np.bincount(which, edges.weight).astype(np.float64)
        edges = replace(edges, source=pairs // edges.size, target=pairs % edges.size, weight=merged)
        numbers = array("q", np.array(numbers)[firsts].tolist())
    return Draft("prism", edges, directed=True, time=_TIMES.get(kind), lines=numbers)


def _one_entry_each(lines: Iterator[Line]) -> Iterator[Line]:
    """In the row form, a state is followed by each of its entries as value:target, or value:target:action."""
    in_rows = False
    for line, words in lines:
        in_rows = in_rows or (len(words) > 1 and ":" in words[1])
        if not in_rows:
            yield line, words
            continue
        for word in words[1:]:
            if not (entry := _ROW_ENTRY.fullmatch(word)):
                raise InputError(f"Each entry of a row must be value:target, not {quote(word)}.", line=line)
            yield line, [words[0], entry[2], entry[1], *filter(None, [entry[3]])]


def _read_triples(
    lines: Iterator[Line], size: int | None, count: int | None, base: int, most_words: int
) -> tuple[Edges, "array[int]", bool]:
    """The entries, their lines, and whether any line has a fourth word."""
    entries.STATES.check(size or 0)
    entries.TRANSITIONS.check(count or 0)
    indices, numbers, cells, longer = array("q"), array("q"), [], False
    for line, words in islice(lines, (entries.TRANSITIONS.value if count is None else count) + 1):
        try:
            if not 3 <= len(words) <= most_words:
                raise ValueError
            indices.extend((int(words[0]) - base, int(words[1]) - base))
        except (ValueError, OverflowError):
            raise InputError("Each entry must be two whole numbers and a value.", line=line) from None
        cells.append(words[2])
        numbers.append(line)
        longer = longer or len(words) > 3
    entries.TRANSITIONS.check(len(cells))
    _check_count(len(cells), len(cells) if count is None else count)
    pairs = np.array(indices, np.int64).reshape(-1, 2)
    entries.STATES.check(size := int(pairs.max()) + 1 if size is None else size)
    if (outside := first((pairs < 0) | (pairs >= size))) is not None:
        detail = f"The index {pairs.flat[outside] + base} is outside the range {base} to {size - 1 + base}."
        raise InputError(detail, line=numbers[outside // 2], column=outside % 2 + 1)
    return Edges(size, pairs[:, 0], pairs[:, 1], weights_of(cells, numbers, 3)), numbers, longer


def _check_count(found: int, declared: int) -> None:
    if found > declared:
        raise InputError(f"The file declares {declared:,} entries but has more.")
    if found < declared or not found:
        raise InputError(f"The file declares {declared:,} entries and has {found:,}. It may have been cut short.")
