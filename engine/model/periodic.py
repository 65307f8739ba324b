"""Conditions that hold for just an instant in each period, such as `mod(t, 1/52) == 0`.

Rounding may leave no double at which such a one holds, and a turn would then pass unseen. So it is rewritten to hold
within a few ulp of each turn, which also takes in a grid time that is meant to lie on it.
"""

from collections.abc import Callable

from jumpchain.schemas.language.expression import LOGIC, TIME, Call, Expression, Name, Number, call
from jumpchain.schemas.language.network import Network

_SLACK, _LEAST_SLACK = 2.0**-49, 1e-300
_ZERO, _ONE = Number(0.0), Number(1.0)
_ON_THE_TURN = {"==": True, "<=": True, "!=": False, ">": False}
_MIRRORED = {"==": "==", ">=": "<=", "!=": "!=", "<": ">"}


def is_short(value: float) -> bool:
    """Whether a number has so few binary digits that sums and multiples of it are exact."""
    return abs(value) < 2.0**40 and float(value * 2.0**10).is_integer()


class Periodic:
    def __init__(self, network: Network, is_short_constant: Callable[[Expression], bool]) -> None:
        self._network, self._is_short = network, is_short_constant

    def sure(self, condition: Expression) -> Expression:
        """The same condition, but for the width of its instants."""
        node = self._written_out(condition)
        if not isinstance(node, Call) or TIME not in self._network.reads([node]):
            return condition
        if node.op in LOGIC:
            parts = tuple(map(self.sure, node.args))
            return condition if parts == node.args else Call(node.op, parts)
        for op, left, right in self._comparisons(node):
            if op in _ON_THE_TURN and (found := self._remainder(left, right)) and self._may_miss(*found):
                return self._at_turn(*found) if _ON_THE_TURN[op] else call("not", self._at_turn(*found))
        return condition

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

    def _may_miss(self, a: Expression, b: Expression) -> bool:
        network = self._network
        read = network.reads([a])
        if TIME not in read or not read.isdisjoint(network.variables) or TIME in network.reads([b]):
            return False
        return not all(term == Name(TIME) or self._is_short(term) for term in (*self._terms(a), b))

    def _at_turn(self, a: Expression, b: Expression) -> Expression:
        """The slack grows with the terms of `a` that do not change, too, since they may cancel the time."""
        steady = [call("abs", call("/", it, b)) for it in self._terms(a) if TIME not in self._network.reads([it])]
        offset = call("+", Number(_LEAST_SLACK), *(call("*", Number(_SLACK), it) for it in steady), _ZERO)

        def turn(stretch: float, shift: float) -> Expression:
            stretched = call("*", call("/", a, b), Number(1 + stretch * _SLACK))
            return call("floor", call("+", stretched, call("*", Number(shift), offset)))

        # Stretching moves a negative number down, so each sign has a pair. Each side then reads the time just once.
        return call("or", *(call("!=", turn(-sign, -1.0), turn(sign, 1.0)) for sign in (1.0, -1.0)))
