"""A reversible kinetic law as the difference of two rates, neither of which is ever negative."""

from collections.abc import Collection

from jumpchain.formats.models.algebra import ZERO, fraction, literal, product, quotient, total
from jumpchain.formats.models.sbml.symbols import Symbols
from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, Call, Expression, Name, Number, call

_NEVER_NEGATIVE = COMPARISONS | LOGIC | {"abs", "exp", "sqrt", "acos", "factorial"}
_SIGN_KEEPING = frozenset({"+", "min", "floor", "ceil", "tanh", "mod", "asin", "atan"})

Halves = tuple[Expression, Expression]


class Splitter:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self._signed: dict[str, bool] = {}

    def may_be_negative(self, expression: Expression) -> bool:
        """Judged by its form. Amounts count as positive, and parameters by the value in the file."""
        if isinstance(expression, Number):
            return expression.value < 0
        if isinstance(expression, Name):
            return self._name_may_be_negative(expression.name)
        op, args = expression.op, expression.args
        if op not in ("*", "/", "neg") and (value := self.symbols.constant(expression)) is not None:
            return value < 0
        if op in ("*", "/"):
            above, below = fraction(expression)
            return bool(self._signed_factors(above)) or any(map(self.may_be_negative, below))
        if op == "^":
            return self.may_be_negative(args[0]) and (literal(args[1]) or 1) % 2 != 0
        if op == "max":
            return all(map(self.may_be_negative, args))
        if op == "if" or op in _SIGN_KEEPING:
            return any(map(self.may_be_negative, args[op == "if" :]))
        return op not in _NEVER_NEGATIVE

    def halves(self, law: Expression) -> Halves | None:
        """The positive and the negative terms, where brackets can be multiplied out to give them."""
        if not self.may_be_negative(law):
            return law, ZERO
        match law:
            case Name(name) if (definition := self.symbols.definition(name)) is not None:
                return self.halves(definition)
            case Number(value):
                return ZERO, Number(-value)
            case Call("neg", (inner,)) if found := self.halves(inner):
                return found[1], found[0]
            case Call("+", terms):
                split = [found for term in terms if (found := self.halves(term))]
                if len(split) == len(terms):
                    return total(plus for plus, _ in split), total(less for _, less in split)
            case Call("*" | "/", _):
                return self._product_halves(law)
            case Call("if", (condition, then, otherwise)):
                if (first := self.halves(then)) and (second := self.halves(otherwise)):
                    return call("if", condition, first[0], second[0]), call("if", condition, first[1], second[1])
        return None

    def _product_halves(self, law: Expression) -> Halves | None:
        above, below = fraction(law)
        signed = self._signed_factors(above)
        if len(signed) != 1 or any(map(self.may_be_negative, below)) or not (found := self.halves(signed[0])):
            return None
        at = above.index(signed[0])
        plus, less = (
            ZERO if half == ZERO else self._cancelled(product(*above[:at], half, *above[at + 1 :]), product(*below))
            for half in found
        )
        return plus, less

    def _cancelled(self, top: Expression, bottom: Expression) -> Expression:
        """The reverse half of A·(1 − B/(K·A)) is B/K, which has a value where A is 0."""
        above, below = fraction(whole := quotient(top, bottom))
        factors = len(below)
        for factor in [it for it in below if not self.symbols.reads([it]).isdisjoint(self.symbols.parts.species)]:
            if factor in above:
                above.remove(factor)
                below.remove(factor)
        return whole if len(below) == factors else quotient(product(*above), product(*below))

    def _signed_factors(self, factors: list[Expression]) -> list[Expression]:
        """In A·(A − 1) the bracket counts pairs: it is no reverse reaction, and the product is never negative."""
        shifts = [_shifted(factor, self.symbols.parts.species) for factor in factors]
        return [
            factor
            for factor, shift in zip(factors, shifts, strict=True)
            if not (shift and shift[1] > 0 and (shift[0], shift[1] - 1) in shifts) and self.may_be_negative(factor)
        ]

    def _name_may_be_negative(self, name: str) -> bool:
        if name not in self._signed:
            self._signed[name] = False
            if (definition := self.symbols.definition(name)) is not None:
                self._signed[name] = self.may_be_negative(definition)
            elif name in self.symbols.parts.quantities and name not in self.symbols.parts.species:
                self._signed[name] = (self.symbols.number(Name(name)) or 0) < 0
        return self._signed[name]


def _shifted(factor: Expression, species: Collection[str]) -> tuple[str, float] | None:
    """A and n, of a factor A − n."""
    match factor:
        case Name(name) if name in species:
            return name, 0.0
        case Call("+", (Name(name), shift)) if name in species and (value := literal(shift)) is not None:
            return name, -value
    return None
