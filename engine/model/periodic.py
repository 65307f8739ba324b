"""Conditions that hold for just an instant in each period, such as `mod(t, 1/52) == 0`.

Rounding may leave no double at which such a one holds, and a turn would then pass unseen. So it is rewritten to hold
within a few ulp of each turn, which also takes in a grid time that is meant to lie on it.
"""

from collections.abc import Callable, Iterator

from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, TIME, Call, Expression, Name, Number, call
from jumpchain.schemas.language.network import Network

_SLACK, _LEAST_SLACK = 2.0**-49, 1e-300
_MARGIN, _LEAST_MARGIN = 2.0**-45, 1e-280
_ZERO, _ONE = Number(0.0), Number(1.0)
_ON_THE_TURN = {"==": True, "<=": True, "!=": False, ">": False}
_NEGATED = {">=": "<", "<=": ">", "==": "!="}
_MIRRORED = {"==": "==", ">=": "<=", "!=": "!=", "<": ">"}


def is_short(value: float) -> bool:
    """Whether a number has so few binary digits that sums and multiples of it are exact."""
    return abs(value) < 2.0**40 and float(value * 2.0**10).is_integer()


class Periodic:
    def __init__(self, network: Network, is_short_constant: Callable[[Expression], bool]) -> None:
        self._network, self._is_short = network, is_short_constant

    def sure(self, condition: Expression) -> Expression:
        """The same condition, but for the width of its instants."""
        turns = {part: found for part in self._parts(condition) if (found := self._turn(part))}
        steady = [call("abs", it) for _, a, _ in turns.values() for it in self._steady_terms(a)]

        def rewritten(original: Expression) -> Expression:
            node = self._written_out(original)
            if not isinstance(node, Call) or TIME not in self._network.reads([node]):
                return original
            if node.op in LOGIC:
                return Call(node.op, tuple(map(rewritten, node.args)))
            if node not in turns:
                return self._clear_of_turns(node, steady)
            holds, a, b = turns[node]
            return self._at_turn(a, b) if holds else call("not", self._at_turn(a, b))

        return rewritten(condition) if turns else condition

    def _parts(self, condition: Expression) -> Iterator[Call]:
        """What its logic joins, as far as that reads the time."""
        node = self._written_out(condition)
        if isinstance(node, Call) and TIME in self._network.reads([node]):
            yield from (it for arg in node.args for it in self._parts(arg)) if node.op in LOGIC else [node]

    def _turn(self, node: Call) -> tuple[bool, Expression, Expression] | None:
        """Whether it holds just on the turns of mod(a, b), or just off them; and the a and b."""
        for op, left, right in self._comparisons(node):
            if op in _ON_THE_TURN and (found := self._remainder(left, right)) and self._may_miss(*found):
                return _ON_THE_TURN[op], *found
        return None

    def _clear_of_turns(self, node: Call, steady: list[Call]) -> Expression:
        """A bound that lies on a turn takes in all of its width or none, as in `t > 0 and mod(t, p) == 0`."""
        if (
            node.op not in COMPARISONS
            or (sides := [TIME in self._network.reads([it]) for it in node.args]).count(True) > 1
        ):
            return node
        moving, bound = node.args if sides[0] else node.args[::-1]
        margin = call(
            "+", Number(_LEAST_MARGIN), call("*", Number(_MARGIN), call("+", call("abs", bound), *steady, _ZERO))
        )
        below, above = (
            call("<", moving, call("+", bound, call("neg", margin))),
            call(">", moving, call("+", bound, margin)),
        )
        if not sides[0]:
            below, above = above, below
        strict = {"<": below, ">": above, "!=": call("or", below, above)}
        return strict.get(node.op) or call("not", strict[_NEGATED[node.op]])

    def _written_out(self, node: Expression) -> Expression:
        while isinstance(node, Name) and node.name in self._network.definitions:
            node = self._network.definitions[node.name]
        return node

    def _comparisons(self, node: Call) -> list[tuple[str | None, Expression, Expression]]:
        if node.op not in (*_ON_THE_TURN, *_MIRRORED):
            return [("!=", node, _ZERO)]
        left, right = map(self._written_out, node.args)
        return [(node.op, left, right), (_MIRRORED.get(node.op), right, left)]

    def _remainder(self, left: Expression, right: Expression) -> tuple[Expression, Expression] | None:
        """The a and b for which left − right is mod(a, b), or its mirror image ceil(a) − a."""
        match left, right:
            case Call("mod", (a, b)), Number(0.0):
                return a, b
            case Call("+", (a, Call("neg", (taken,)))), Number(0.0):
                return self._remainder(self._written_out(a), self._written_out(taken))
            case (a, Call("floor", (x,))) | (Call("ceil", (x,)), a) if self._written_out(x) == a:
                return a, _ONE
            case a, Call("*", (b, Call("floor", (x,))) | (Call("floor", (x,)), b)) if x == call("/", a, b):
                return a, b
        return None

    def _terms(self, a: Expression) -> tuple[Expression, ...]:
        a = self._written_out(a)
        return a.args if isinstance(a, Call) and a.op == "+" else (a,)

    def _steady_terms(self, a: Expression) -> list[Expression]:
        return [it for it in self._terms(a) if TIME not in self._network.reads([it])]

    def _may_miss(self, a: Expression, b: Expression) -> bool:
        network = self._network
        read = network.reads([a])
        if TIME not in read or not read.isdisjoint(network.variables) or TIME in network.reads([b]):
            return False
        return not all(term == Name(TIME) or self._is_short(term) for term in (*self._terms(a), b))

    def _at_turn(self, a: Expression, b: Expression) -> Expression:
        """The slack grows with the terms of `a` that do not change, too, since they may cancel the time."""
        steady = [call("abs", call("/", it, b)) for it in self._steady_terms(a)]
        offset = call("+", Number(_LEAST_SLACK), *(call("*", Number(_SLACK), it) for it in steady), _ZERO)

        def turn(stretch: float, shift: float) -> Expression:
            stretched = call("*", call("/", a, b), Number(1 + stretch * _SLACK))
            return call("floor", call("+", stretched, call("*", Number(shift), offset)))

        # Stretching moves a negative number down, so each sign has a pair. Each side then reads the time just once.
        return call("or", *(call("!=", turn(-sign, -1.0), turn(sign, 1.0)) for sign in (1.0, -1.0)))
