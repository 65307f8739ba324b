"""Laws that are marked irreversible, though their form lets them be negative.

Many hide a reverse rate. Others, such as 1 − x/(K + x) or N − A, are right as they stand, and splitting them would
add noise that the model does not have.
"""

import random

from jumpchain.formats.models.algebra import operands
from jumpchain.formats.models.sbml.splitting import Splitter
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, names

_STATES_TRIED = 200


class Irreversible(Splitter):
    def may_be_negative(self, expression: Expression) -> bool:
        """Believes the file wherever whole counts can bear it out."""
        if isinstance(expression, Name) and expression.name in self.symbols.parts.species:
            return False
        return not self._counts_down(expression) and super().may_be_negative(expression)

    def hides_reverse(self, law: Expression) -> bool:
        """Whether it is a difference of terms, or is negative from the start."""
        is_difference = self.may_be_negative(law) and (len(operands(law, "+")) > 1 or self.halves(law) is not None)
        return is_difference or (self._start(law) or 0) < 0

    def found_negative(self, law: Expression) -> bool:
        """Whether it is negative in any of many states, scattered over orders of magnitude around the start."""
        symbols, generator = self.symbols, random.Random(0)
        read = sorted(it for it in symbols.reads([law]) if symbols.definition(it) is None)
        starts = {name: self._start(Name(name)) for name in read}
        symbols.value(law)  # It refuses what has no value, such as a draw.
        law = symbols.without_rate_of(law)
        for attempt in range(_STATES_TRIED):
            state = {}
            for name, start in starts.items():
                if start is not None and name not in symbols.changing:
                    state[name] = start
                    continue
                size = abs(start or 1.0) * 10 ** (generator.uniform(-1, 1) * (attempt % 12 + 1))
                is_signed = name != TIME and name not in symbols.parts.species
                state[name] = generator.choice([start or 0.0, size, size, -size if is_signed else 0.0])
            if self._value(law, state) < 0:
                return True
        return False

    def _start(self, expression: Expression) -> float | None:
        try:
            return self.symbols.number(expression)
        except InputError:  # It reads a species whose own start is missing or drawn.
            return None

    def _value(self, expression: Expression, state: dict[str, float]) -> float:
        for name in names(expression):
            if name not in state and (definition := self.symbols.definition(name)) is not None:
                state[name] = self._value(self.symbols.without_rate_of(definition), state)
        return evaluate(expression, state)

    def _counts_down(self, expression: Expression) -> bool:
        """Whether it is like `total - A - 2*B`, which counts something that the model does not name."""
        if len(terms := [_signed(term) for term in operands(expression, "+")]) == 1:
            return False
        moving = [(sign, term) for sign, term in terms if self.symbols.constant(term) is None]
        if len(terms) == len(moving) or len({sign for sign, _ in moving}) != 1:
            return False
        start = self._start(expression)
        return start is not None and start >= 0 and start % 1 == 0 and all(self._is_count(it) for _, it in moving)

    def _is_count(self, term: Expression) -> bool:
        match [it for it in operands(term, "*") if not (isinstance(it, Number) and it.value.is_integer())]:
            case [Name(name)] if name in self.symbols.parts.species:
                return self.symbols.constant(self.symbols.divisor(name)) == 1
        return False


def _signed(term: Expression) -> tuple[int, Expression]:
    return (-1, term.args[0]) if isinstance(term, Call) and term.op == "neg" else (1, term)
