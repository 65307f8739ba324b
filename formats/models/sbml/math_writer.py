"""Expression trees as MathML. Conditions and numbers are kept apart, as most simulators require."""

from jumpchain.formats.models.algebra import ONE, ZERO, minus, total
from jumpchain.formats.models.functions import ARGUMENTS, MATHML_DEFINITIONS, MATHML_NAMES
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.sbml.distrib import sbml_arguments
from jumpchain.formats.models.sbml.markup import in_ascii
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, TIME, Call, Expression, Name, Number, call, names
from jumpchain.schemas.language.lookups import Curve, Lookup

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
_X = Name(ARGUMENTS[0])
_SYMBOL = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{}">{}</csymbol>'


def _wrapped(content: str) -> str:
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


def _piecewise(table: Curve, first: int, last: int) -> Expression:
    """The table's value at x, between two of its knots. Halving keeps the tree shallow."""
    if last - first > 1:
        middle = (first + last) // 2
        halves = _piecewise(table, first, middle), _piecewise(table, middle, last)
        return call("if", call("<", _X, Number(table.x[middle])), *halves)
    if table.step or first < 0 or last == len(table.x):
        return Number(table.y[max(first, 0)])
    share = call("/", minus(_X, Number(table.x[first])), Number(table.x[last] - table.x[first]))
    return call("+", Number(table.y[first]), call("*", Number(table.y[last] - table.y[first]), share))


class MathWriter:
    def __init__(self, ids: dict[str, str], namer: Namer) -> None:
        self.ids, self.namer = ids, namer
        self.definitions: dict[str, str] = {}
        """By id, the functions that the formulas written so far need."""
        self.draws = False
        self._defined: dict[str, str] = {}

    def number(self, expression: Expression) -> str:
        return _wrapped(self._number(expression))

    def condition(self, expression: Expression) -> str:
        return _wrapped(self._condition(expression))

    def _function(self, op: str) -> str:
        """The id of a function or a table, which is defined when first called."""
        if op not in self._defined:
            name = op.table.name if isinstance(op, Lookup) else f"{op}_"
            body = _piecewise(op.table, -1, len(op.table.x)) if isinstance(op, Lookup) else MATHML_DEFINITIONS[op]
            arguments = {name: name for name in ARGUMENTS[: len(names(body)) or 1]}
            bound = "".join(f"<bvar><ci>{name}</ci></bvar>" for name in arguments)
            self._defined[op] = identifier = self.namer.fresh(in_ascii(name))
            lambda_ = f"<lambda>{bound}{MathWriter(arguments, self.namer)._number(body)}</lambda>"
            self.definitions[identifier] = _wrapped(lambda_)
        return self._defined[op]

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
            case Call(op, args) if isinstance(op, Lookup) or op in MATHML_DEFINITIONS:
                if isinstance(op, Lookup) and op.table.period:
                    start = Number(op.table.x[0])
                    args = (total([start, call("mod", minus(args[0], start), Number(op.table.period))]),)
                return f"<apply><ci>{self._function(op)}</ci>{''.join(map(self._number, args))}</apply>"
            case Call(op, _) if op in DISTRIBUTIONS:
                self.draws, written = True, "".join(map(self._number, sbml_arguments(node)))
                return f"<apply>{_SYMBOL.format(f'distrib/{op}', op)}{written}</apply>"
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
