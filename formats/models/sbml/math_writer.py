"""Expression trees as MathML. Conditions and numbers are kept apart, as most simulators require."""

from collections.abc import Mapping

from jumpchain.formats.models.algebra import ONE, ZERO
from jumpchain.formats.models.functions import ARGUMENTS, MATHML_DEFINITIONS, MATHML_NAMES
from jumpchain.formats.models.naming import Namer
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, TIME, Call, Expression, Name, Number, call, names
from jumpchain.schemas.language.parser import parse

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
    **{op: op for op in LOGIC},
    **MATHML_NAMES,
}
_SYMBOL = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{}">{}</csymbol>'


def _wrapped(content: str) -> str:
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


class MathWriter:
    def __init__(self, ids: Mapping[str, str], namer: Namer) -> None:
        self.ids, self.namer = ids, namer
        self._defined: dict[str, str] = {}

    def definitions(self) -> dict[str, str]:
        """By id, the functions that the formulas written so far need."""
        found = {}
        for function, identifier in self._defined.items():
            body = parse(MATHML_DEFINITIONS[function])
            arguments = {name: name for name in ARGUMENTS[: len(names(body))]}
            bound = "".join(f"<bvar><ci>{name}</ci></bvar>" for name in arguments)
            found[identifier] = _wrapped(f"<lambda>{bound}{MathWriter(arguments, self.namer)._number(body)}</lambda>")
        return found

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
            case Call(op, args) if op in MATHML_DEFINITIONS:
                if op not in self._defined:
                    self._defined[op] = self.namer.fresh(f"floored_{op}")
                return f"<apply><ci>{self._defined[op]}</ci>{''.join(map(self._number, args))}</apply>"
            case Call("+", (left, Call("neg", (right,)))):
                return _applied("neg", [self._number(left), self._number(right)])
            case Call(op, _) if op in COMPARISONS | LOGIC:
                return self._number(call("if", node, ONE, ZERO))
        return _applied(node.op, [self._number(arg) for arg in node.args])

    def _condition(self, node: Expression) -> str:
        if not isinstance(node, Call) or node.op not in COMPARISONS | LOGIC:
            node = call("!=", node, ZERO)
        write = self._condition if node.op in LOGIC else self._number
        return _applied(node.op, [write(arg) for arg in node.args])


def _applied(op: str, args: list[str]) -> str:
    if op not in _ELEMENTS:
        raise InputError(f"SBML cannot say {quote(op)}, which a formula of the model calls.")
    return f"<apply><{_ELEMENTS[op]}/>{''.join(args)}</apply>"
