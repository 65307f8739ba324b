"""Expression trees as MathML. Conditions and numbers are kept apart, as most simulators require."""

from collections.abc import Mapping

from jumpchain.formats.models.algebra import ONE, ZERO, minus
from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, TIME, Call, Expression, Name, Number, call

_ELEMENTS = {
    "+": "plus",
    "*": "times",
    "/": "divide",
    "^": "power",
    "neg": "minus",
    "<": "lt",
    "<=": "leq",
    ">": "gt",
    ">=": "geq",
    "==": "eq",
    "!=": "neq",
    "ceil": "ceiling",
    "sqrt": "root",
    "log": "ln",
    "log10": "log",
}
_SYMBOL = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{}">{}</csymbol>'


def _wrapped(content: str) -> str:
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


class MathWriter:
    def __init__(self, ids: Mapping[str, str]) -> None:
        self.ids = ids

    def number(self, expression: Expression) -> str:
        return _wrapped(self._number(expression))

    def condition(self, expression: Expression) -> str:
        return _wrapped(self._condition(expression))

    def draw(self, law: str, numbers: list[float]) -> str:
        args = "".join(self._number(Number(value)) for value in numbers)
        return _wrapped(f"<apply>{_SYMBOL.format(f'distrib/{law}', law)}{args}</apply>")

    def _number(self, node: Expression) -> str:
        match node:
            case Number(value):
                return f"<cn>{float(value)!r}</cn>".replace(".0<", "<")
            case Name(name) if name in self.ids:
                return f"<ci>{self.ids[name]}</ci>"
            case Name(name):
                return _SYMBOL.format("time", "time") if name == TIME else "<pi/>"
            case Call("if", (condition, then, otherwise)):
                piece = f"<piece>{self._number(then)}{self._condition(condition)}</piece>"
                return f"<piecewise>{piece}<otherwise>{self._number(otherwise)}</otherwise></piecewise>"
            case Call("mod", (top, bottom)):
                return self._number(minus(top, call("*", bottom, call("floor", call("/", top, bottom)))))
            case Call("+", (left, Call("neg", (right,)))):
                return _applied("minus", [self._number(left), self._number(right)])
            case Call(op, _) if op in COMPARISONS | LOGIC:
                return self._number(call("if", node, ONE, ZERO))
        return _applied(node.op, [self._number(arg) for arg in node.args])

    def _condition(self, node: Expression) -> str:
        if not isinstance(node, Call) or node.op not in COMPARISONS | LOGIC:
            node = call("!=", node, ZERO)
        write = self._condition if node.op in LOGIC else self._number
        return _applied(node.op, [write(arg) for arg in node.args])


def _applied(op: str, args: list[str]) -> str:
    return f"<apply><{_ELEMENTS.get(op, op)}/>{''.join(args)}</apply>"
