"""Which expressions differ only in their names and numbers, and so can share code; and how much code."""

from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from functools import cache
from typing import NamedTuple

from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, nodes
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.lookups import Lookup
from jumpchain.schemas.language.parser import formula_of

FIXED = "fixed"
"""The kind of a name or number that no run changes. A part made of such alone is one number."""

MOST_WRITTEN_OUT = 24
"""More passages or extremes of one shape than this become a loop."""

_FEW = 4
_MOST_TERMS, _MOST_HEIGHT = 2000, 150
_FEWEST_IN_A_LOOP = 32
_BEYOND_ANY_LIMIT = 10**15
_INSTRUCTIONS = {"^": 200, "exp": 55, "log": 55, "log10": 65, "sin": 55, "cos": 55, "tan": 110, "tanh": 55}
_OF_A_LOOKUP = 60


class Shape(NamedTuple):
    number: int
    """The same for expressions that can share code."""
    terms: int
    height: int
    weight: int
    """About how many instructions it becomes."""
    rolled: int
    """The same, where a long sum of terms that are alike is a loop."""


class Shapes:
    """A definition that is one of many alike, as those of an array are, counts as written out wherever it is read.

    Any other counts by its name, and is worked out once.
    """

    def __init__(self, definitions: Mapping[str, Expression], kind: Callable[[Name | Number], Hashable]) -> None:
        """Each definition must come after those it reads. `kind` tells apart the leaves that need different code."""
        self._kind = kind
        self._numbers: dict[Hashable, int] = {FIXED: 0}
        self.written_out: dict[str, Shape] = {}
        if len(definitions) > _FEW:
            for name, definition in definitions.items():
                self.written_out[name] = self.of(definition)
            everything, self.written_out = self.written_out, {}
            counts = Counter(shape.number for shape in everything.values())
            for name in [name for name, shape in everything.items() if counts[shape.number] > _FEW]:
                if (shape := self.of(definitions[name])).terms <= _MOST_TERMS and shape.height <= _MOST_HEIGHT:
                    self.written_out[name] = shape

    def of(self, node: Expression) -> Shape:
        if not isinstance(node, Call):
            known = self.written_out.get(node.name) if isinstance(node, Name) else None
            return known or Shape(self._numbers.setdefault(self._kind(node), len(self._numbers)), 1, 0, 1, 1)
        numbers, terms, heights, weights, rolled = zip(*map(self.of, node.args), strict=True)
        if not any(numbers) and node.op not in DISTRIBUTIONS:
            return Shape(0, 1, 0, 1, 1)
        op = (node.op.table.step, bool(node.op.table.period)) if isinstance(node.op, Lookup) else node.op
        number = self._numbers.setdefault((op, numbers), len(self._numbers))
        own, is_loop = _own_weight(node), is_long_sum(node) and len(set(numbers)) == 1
        sizes = sum(terms) + 1, sum(weights) + own, rolled[0] + own if is_loop else sum(rolled) + own
        count, weight, least = (min(size, _BEYOND_ANY_LIMIT) for size in sizes)
        return Shape(number, count, max(heights) + 1, weight, least)


def is_long_sum(node: Expression) -> bool:
    return isinstance(node, Call) and node.op == "+" and len(node.args) >= _FEWEST_IN_A_LOOP


def is_plain_sum(node: Expression, definitions: Container[str]) -> bool:
    """Whether it only adds up names, each perhaps times a factor. Such a sum is a row of a table, and no code."""
    terms = node.args if isinstance(node, Call) and node.op == "+" else (node,)
    factors = [it for term in terms for it in (term.args if isinstance(term, Call) and term.op == "*" else (term,))]
    is_plain = all(isinstance(it, Number) or (isinstance(it, Name) and it.name not in definitions) for it in factors)
    return is_plain and len(factors) <= 2 * len(terms)


def weight(parts: Iterable[Expression]) -> int:
    """About how many instructions these nodes become, each without its arguments."""
    return sum(_own_weight(it) if isinstance(it, Call) else 1 for it in parts)


def _own_weight(node: Call) -> int:
    op = node.op
    if op == "^" and isinstance(node.args[1], Number) and node.args[1].value in range(64):
        return 4
    if op in FUNCTIONS and FUNCTIONS[op].formula:
        return _weight_of_formula(op)
    return _OF_A_LOOKUP if isinstance(op, Lookup) else _INSTRUCTIONS.get(op, 1)


@cache
def _weight_of_formula(function: str) -> int:
    formula = formula_of(function)
    return weight(node for part in (*formula.steps.values(), formula.value) for node in nodes(part))
