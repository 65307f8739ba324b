"""Keys such as `S[age]`, `C[child, age]` and `share[a] for a in age`, and the elements that they stand for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import Expression
from jumpchain.schemas.language.indices import Budget, Labels, checked_label, element_name
from jumpchain.schemas.language.loops import Loop, Loops, loops_start
from jumpchain.schemas.language.templates import Scope, Static, Turn
from jumpchain.schemas.language.vocabulary import Place, Vocabulary


@dataclass(frozen=True)
class Key:
    array: str
    loops: Loops
    parts: list[Static]
    has_labels: bool
    """Whether a subscript is one fixed label, so that the key picks from an array that another declares."""

    def labels(self, turn: Turn) -> Labels:
        return tuple([part(turn) for part in self.parts])


@contextmanager
def in_key(*path: str | int) -> Iterator[None]:
    """Places faults at `path` without a column, which would be taken for one in the value."""
    try:
        yield
    except InputError as error:
        raise InputError(error.faults[0].detail, *path) from None


def split_subscripts(text: str, start: int, end: int) -> tuple[str, list[tuple[int, int]]]:
    """The name in `text[start:end]`, and the span of each of its subscripts."""
    written = text[start:end].rstrip()
    array, bracket, _ = written.partition("[")
    if not (bracket and written.endswith("]")):
        return written.strip(), []
    cuts, depth, last = [start + len(array)], 0, start + len(written) - 1
    for at in range(cuts[0] + 1, last):
        depth += (text[at] == "(") - (text[at] == ")")
        cuts += [at] * (text[at] == "," and not depth)
    return array.strip(), list(zip([cut + 1 for cut in cuts], [*cuts[1:], last], strict=True))


def trailing_loops(value: object, vocabulary: Vocabulary, scope: Scope) -> Loops | None:
    if isinstance(value, str) and (start := loops_start(value)) < len(value):
        return vocabulary.loops(value, start, scope=scope)
    return None


def read_key(key: str, vocabulary: Vocabulary, scope: Scope, given: Loops | None = None) -> Key:
    """Loops may close the key, or be `given` by its value. An index as a subscript is a loop of the index's name."""
    split, indices = loops_start(key), vocabulary.indices
    array, spans = split_subscripts(key, 0, split)
    if given and split < len(key):
        raise InputError("Write the loops after the name or after the value, not after both.")
    explicit = given or vocabulary.loops(key, split, scope=scope)
    loops, inner, words = list(explicit.loops), dict(explicit.scope), [key[a:b].strip() for a, b in spans]
    if loops and words == [loop.index.name for loop in loops]:
        return Key(array, explicit, [itemgetter(name) for name in explicit.variables], False)
    parts, has_labels = list[Static](), False
    for position, (word, span) in enumerate(zip(words, spans, strict=True)):
        if word in indices and word not in explicit.scope:
            is_named = indices[word].width == 1 and words.count(word) == 1
            variables = [word] if is_named else [f"{position}.{len(scope)}.{it}" for it in range(indices[word].width)]
            loops.append(Loop.over(variables, indices[word]))
            inner |= loops[-1].scope
            parts += map(itemgetter, variables)
        elif explicit.scope:
            parts.append(vocabulary.subscript(key, explicit.scope, *span))
            has_labels |= word in vocabulary.labels and word not in explicit.scope
        else:
            parts.append(_always(checked_label(word)))
            has_labels = True
    return Key(array, Loops(loops, inner, vocabulary.budget), parts, has_labels)


def _always(label: object) -> Callable[[Turn], object]:
    return lambda _: label


def spread(values: list[Any], key: Key, turns: int, vocabulary: Vocabulary) -> list[tuple[Any, tuple[int, ...]]]:
    """The value for each turn, and its place in the lists, which nest as the loops do. A single value fills a row."""
    loops = key.loops.loops
    if not loops:
        hint = suggest(str(key.parts[0]({})), vocabulary.indices) if key.parts else ""
        raise InputError(f"Expected a number. A list needs an index in its key, as in '{key.array}[age]'.{hint}")
    sizes = [turns] if any(loop.condition for loop in loops) else [len(loop.index.rows) for loop in loops]
    found: list[tuple[Any, tuple[int, ...]]] = [(values, ())]
    for size, loop in zip(sizes, loops, strict=False):
        for value, place in found:
            if isinstance(value, list) and len(value) != size:
                detail = (
                    f"Expected {size:,} values, one for each of {quote(loop.index.name)}, but found {len(value):,}."
                )
                raise InputError(detail, *place)
        found = [
            (value[at], (*place, at)) if isinstance(value, list) else (value, place)
            for value, place in found
            for at in range(size)
        ]
    for value, place in found:
        if isinstance(value, list):
            raise InputError(f"Expected one value, but found a list. {quote(key.array)} has no further index.", *place)
    return found


def naming(name: str, loops: Loops, vocabulary: Vocabulary) -> Callable[[Turn], str]:
    """The name of a reaction or an event in each turn. One without subscripts takes the loop variables."""
    if not loops.loops:
        return lambda _: name
    array, spans = split_subscripts(name, 0, len(name))
    try:
        parts = [vocabulary.subscript(name, loops.scope, *span) for span in spans]
    except InputError as error:
        raise InputError(f"In the name {quote(name)}: {error.faults[0].detail}") from None
    parts = parts or list(map(itemgetter, loops.variables))
    return lambda turn: element_name(array, [part(turn) for part in parts])


def expanded(text: str, formula: str, vocabulary: Vocabulary) -> dict[str, Expression]:
    """A named expression of a request, or one for each element if the name has subscripts."""
    vocabulary = replace(vocabulary, budget=Budget())
    loops = trailing_loops(formula, vocabulary, {})
    with in_key():
        key = read_key(text, vocabulary, {}, loops)
        if not key.array or (loops and not key.parts):
            raise InputError("A loop needs a subscript in the name." if key.array else "A name cannot be empty.")
    template = vocabulary.template(formula, Place(key.loops.scope), 0, loops_start(formula))
    template.reserve(vocabulary.budget, len(turns := key.loops.turns({})))
    return {element_name(key.array, key.labels(it)) if key.parts else text: template.fill(it) for it in turns}
