"""What the expressions of one model may name, and the parser that knows it."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number
from jumpchain.schemas.language.indices import TERMS_IN_A_TURN, Budget, Index, Labels, element_name, label_of
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.loops import Loops, loops_start, read_loops
from jumpchain.schemas.language.parser import Parser, Token
from jumpchain.schemas.language.templates import Hole, Mark, Scope, Static, Template, Turn, during, static

_WORD = re.compile(r"\w+")
_ONLY_STATIC = "A subscript or a loop's condition may read only loop variables, labels, numbers and size(index)"


@dataclass(frozen=True)
class Place:
    """What an expression may use where it stands."""

    scope: Scope = field(default_factory=dict)
    draws: bool = False
    local: Collection[str] = ()
    """The names of `let`."""
    shares: bool = False
    """Whether a sum that several turns have in common may become a definition."""
    is_static: bool = False


@dataclass
class Vocabulary:
    sections: dict[str, str] = field(default_factory=dict)
    """The section of each name; an array is there by its elements."""
    tables: dict[str, Curve] = field(default_factory=dict)
    indices: Mapping[str, Index] = field(default_factory=dict)
    arrays: dict[str, dict[Labels, Name]] = field(default_factory=dict)
    labels: set[str] = field(default_factory=set)
    """Those that are text."""
    reactions: Collection[str] | None = None
    """What `fired` may count; None until the reactions have been read."""
    counted: dict[str, str] = field(default_factory=dict)
    """For each name `fired(…)` that has been read, its reaction or array of them."""
    shared: dict[str, Expression] = field(default_factory=dict)
    """Sums that became definitions, each called by its own text."""
    budget: Budget = field(default_factory=Budget)

    def parse(self, text: str, *, draws: bool = False) -> Expression:
        """An expression of a request. What it expands to is not added to the model's size."""
        return replace(self, budget=Budget()).template(text, Place(draws=draws)).fill({})

    def template(self, text: str, place: Place, start: int = 0, end: int | None = None) -> Template:
        parser = _ModelParser(self, place, text, start, end)
        tree = parser.whole()
        return Template.of(tree) if parser.has_holes else Template.fixed(tree)

    def subscript(self, text: str, scope: Scope, start: int, end: int) -> Static:
        """A label stands as it is written, even one such as `0-4`."""
        written = text[start:end].strip()
        if written not in scope and (label := label_of(written)) in self.labels:
            return lambda _: label
        return static(_ModelParser(self, Place(scope, is_static=True), text, start, end).whole())

    def loops(self, text: str, start: int = 0, end: int | None = None, scope: Scope | None = None) -> Loops:
        def condition(first: int, last: int, inner: Scope) -> Expression:
            return _ModelParser(self, Place(inner, is_static=True), text, first, last).whole()

        end, none = len(text) if end is None else end, Loops((), scope or {}, self.budget)
        return read_loops(text, start, end, none, self.indices, condition) if start < end else none

    def element(self, array: str, labels: Labels, turn: Turn, fault: Callable[[str], InputError]) -> Name:
        elements = self.arrays[array]
        if found := elements.get(labels):
            return found
        first, last = next(iter(elements.values())).name, next(reversed(elements.values())).name
        if None in labels:
            raise fault(f"A subscript of {quote(array)} steps beyond its index{during(turn)}. Add an 'if' to the loop.")
        has = f"Its elements run from {first} to {last}." if first != last else f"Its only element is {first}."
        raise fault(f"{quote(array)} has no element {element_name(array, labels)}{during(turn)}. {has}")


class _ModelParser(Parser):
    def __init__(self, vocabulary: Vocabulary, place: Place, text: str, start: int, end: int | None) -> None:
        super().__init__(text, vocabulary.sections, start, end, vocabulary.tables, place.draws)
        self.vocabulary, self.place, self.has_holes = vocabulary, place, False

    def operand(self, nesting: int) -> tuple[Expression, int]:
        token = self.tokens[-1]
        if token.kind == "quoted":
            if label_of(token.text) not in self.vocabulary.labels:
                raise self.fault(
                    token, f"Unknown label {token.text[:80]}.{suggest(token.text, self.vocabulary.labels)}"
                )
            return self.mark(self.tokens.pop()), 0
        if token.kind == "name" and self.tokens[-2].text == "[" and not self.place.is_static:
            return self.element(self.tokens.pop(), nesting)
        return super().operand(nesting)

    def mark(self, token: Token) -> Mark:
        self.has_holes = True
        return Mark(token.text, self.place.scope.get(token.text), partial(self.fault, token))

    def hole(self, token: Token, fill: Callable[[Turn], Expression], terms: float = 1) -> Hole:
        self.has_holes = True
        return Hole(token.text, fill, terms)

    def name(self, token: Token) -> Expression:
        word, vocabulary = token.text, self.vocabulary
        is_value = word == TIME or word in vocabulary.sections or word in self.place.local
        if word in self.place.scope or (word in vocabulary.labels and (self.place.is_static or not is_value)):
            return self.mark(token)
        if word in vocabulary.indices and word not in vocabulary.sections:
            raise self.fault(token, f"{quote(word)} is an index. Loop over it, as in 'for a in {word}'.")
        if self.place.is_static:
            is_value |= word in vocabulary.arrays
            hint = suggest(word, [*self.place.scope, *vocabulary.labels]) or f" Is a loop 'for {word} in …' missing?"
            unknown = f"{quote(word)} is neither a label nor a loop variable.{hint}"
            raise self.fault(token, f"{_ONLY_STATIC}, not {quote(word)}." if is_value else unknown)
        if word in vocabulary.arrays:
            one = next(iter(vocabulary.arrays[word].values())).name
            raise self.fault(token, f"{quote(word)} is an array. Take one element, such as {one}, or sum({word}).")
        return Name(word) if word in self.place.local else super().name(token)

    def enclosed(self, closing: str) -> list[tuple[int, int]]:
        """Passes over a pair of brackets, and gives the spans between the commas inside."""
        opening, depth = self.tokens.pop(), 0
        cuts = [opening.offset]
        while (token := self.tokens.pop()).text != closing or depth:
            depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
            if token.kind == "end" or depth < 0:
                raise self.fault(opening, f"This {quote(opening.text)} is never closed.")
            cuts += [token.offset] * (token.text == "," and not depth)
        return list(zip([cut + 1 for cut in cuts], [*cuts[1:], token.offset], strict=True))

    def subscripts(self) -> Callable[[Turn], Labels]:
        parts = [self.vocabulary.subscript(self.text, self.place.scope, *span) for span in self.enclosed("]")]
        return lambda turn: tuple([part(turn) for part in parts])

    def element(self, token: Token, nesting: int) -> tuple[Expression, int]:
        array, vocabulary, fault = token.text, self.vocabulary, partial(self.fault, token)
        if array not in vocabulary.arrays:
            is_plain = array in vocabulary.sections or array in self.tables
            unknown = f"Unknown array {quote(array)}.{suggest(array, vocabulary.arrays)}"
            raise fault(f"{quote(array)} is no array, so it takes no subscript." if is_plain else unknown)
        labels = self.subscripts()

        def element(turn: Turn) -> Name:
            return vocabulary.element(array, labels(turn), turn, fault)

        if next(iter(vocabulary.arrays[array].values())).name not in self.tables:
            return self.hole(token, element), 0
        self.expect("(")
        tree, height = self.operation(0, nesting + 1)
        self.expect(")")
        at, terms, _ = Template.of(tree)
        return self.hole(token, lambda it: Call(self.tables[element(it).name].lookup, (at(it),)), terms + 1), height + 1

    def function(self, token: Token, nesting: int) -> tuple[Expression, int]:
        if token.text not in ("fired", "sum", "size") or token.text in self.tables:
            return super().function(token, nesting)
        if token.text != "size" and self.place.is_static:
            raise self.fault(token, f"{_ONLY_STATIC}.")
        if token.text == "sum":
            return self.sum(token, nesting)
        self.tokens.pop()
        if (subject := self.tokens.pop()).kind != "name":
            raise self.unexpected(subject, "the name of a reaction" if token.text == "fired" else "an index")
        tree = self.fired(subject) if token.text == "fired" else self.size(subject)
        self.expect(")")
        return tree, 0

    def size(self, token: Token) -> Number:
        indices = self.vocabulary.indices
        if token.text not in indices:
            raise self.fault(token, f"Unknown index {quote(token.text)}.{suggest(token.text, indices)}")
        return Number(float(len(indices[token.text].rows)))

    def fired(self, token: Token) -> Hole:
        labels, vocabulary = self.subscripts() if self.tokens[-1].text == "[" else None, self.vocabulary

        def counter(turn: Turn) -> Name:
            reaction, known = element_name(token.text, labels(turn)) if labels else token.text, vocabulary.reactions
            if known is not None and reaction not in known:
                raise self.fault(token, f"No reaction is called {quote(reaction)}.{suggest(reaction, known)}")
            vocabulary.counted[name := f"fired({reaction})"] = reaction
            return Name(name)

        return self.hole(token, counter)

    def sum(self, token: Token, nesting: int) -> tuple[Expression, int]:
        vocabulary, place = self.vocabulary, self.place
        self.check_depth(nesting)
        spans = self.enclosed(")")
        start, end = spans[0][0], spans[-1][1]
        loops = vocabulary.loops(self.text, split := loops_start(self.text, start, end), end, place.scope)
        if loops.loops:
            parser = _ModelParser(vocabulary, replace(place, scope=loops.scope), self.text, start, split)
            tree, height = parser.operation(0, nesting + 1)
            parser.expect("")
            term, size, own = Template.of(tree)
            terms = loops.most_turns * (size + TERMS_IN_A_TURN)

            def addends(turn: Turn) -> list[Expression]:
                vocabulary.budget.spend(own * len(turns := loops.turns(turn)))
                return [term(each) for each in turns]

        else:
            elements = list[Expression](vocabulary.arrays.get(self.text[start:end].strip(), {}).values())
            if not elements or str(getattr(elements[0], "name", "")) in self.tables:
                raise self.fault(token, "sum takes an array or a loop, as in sum(I) or sum(I[a]/N[a] for a in age).")
            terms, height = len(elements), 0

            def addends(turn: Turn) -> list[Expression]:
                vocabulary.budget.spend(len(elements))
                return elements

        def total(turn: Turn) -> Expression:
            found = addends(turn)
            return Call("+", tuple(found)) if len(found) > 1 else found[0] if found else Number(0.0)

        vocabulary.budget.expect(terms)
        if not (place.shares and place.scope) or not place.scope.keys().isdisjoint(
            _WORD.findall(self.text, start, end)
        ):
            return self.hole(token, total, terms), height + 1
        name = " ".join(self.text[token.offset : end + 1].split())
        if name not in vocabulary.shared:
            vocabulary.shared[name] = total({})
        return Name(name), 0
