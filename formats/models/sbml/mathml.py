"""libSBML's formulas as expression trees, with function definitions written out in place."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import libsbml

from jumpchain.formats.models.algebra import ONE, ZERO, minus
from jumpchain.formats.models.functions import ARGUMENTS, MATHML_DEFINITIONS, MATHML_NAMES, applied
from jumpchain.formats.models.sbml.distrib import our_draw
from jumpchain.formats.models.sbml.parts import RATE_OF
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, call

_UNDEFINED = call("/", ZERO, ZERO)
_CONSTANTS: dict[int, Expression] = {
    libsbml.AST_NAME_TIME: Name(TIME),
    libsbml.AST_NAME_AVOGADRO: Number(6.02214179e23),  # SBML Level 3 fixes the value of 2006.
    libsbml.AST_CONSTANT_PI: Number(math.pi),
    libsbml.AST_CONSTANT_E: Number(math.e),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
}
_CHAINS = {
    libsbml.AST_PLUS: ("+", ZERO),
    libsbml.AST_TIMES: ("*", ONE),
    libsbml.AST_LOGICAL_AND: ("and", ONE),
    libsbml.AST_LOGICAL_OR: ("or", ZERO),
}
_BINARY = {libsbml.AST_DIVIDE: "/", libsbml.AST_POWER: "^", libsbml.AST_FUNCTION_POWER: "^"}
_COMPARISONS = {
    getattr(libsbml, f"AST_RELATIONAL_{name}"): op
    for name, op in {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="}.items()
}
_FUNCTIONS = {
    getattr(libsbml, constant): constant.rpartition("_")[2].lower()
    for constant in dir(libsbml)
    if constant.startswith(("AST_FUNCTION_", "AST_LOGICAL_"))
}
_DRAWS = {
    getattr(libsbml, constant): constant.rpartition("_")[2].lower()
    for constant in dir(libsbml)
    if constant.startswith("AST_DISTRIB_FUNCTION_")
}
_OUR_NAMES = {mathml: name for name, mathml in MATHML_NAMES.items()}
_DEFINED = {body: name for name, body in MATHML_DEFINITIONS.items()}


class MathReader:
    def __init__(self, names: Mapping[str, str], definitions: Mapping[str, Any]) -> None:
        self.names, self.definitions = names, definitions
        self.expanding: list[str] = []
        self.known: dict[str, str | None] = {}

    def tree(self, node: Any, scope: Mapping[str, Expression]) -> Expression:
        """`scope` holds local parameters or a function's arguments, which hide the model's names."""
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return self.name(node.getName(), scope)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _CHAINS:
            op, neutral = _CHAINS[kind]
            args = [self.tree(child, scope) for child in _chained(node, kind)]
            return Call(op, tuple(args)) if len(args) > 1 else args[0] if args else neutral
        if node.isNumber():
            return _number(node)
        args = [self.tree(node.getChild(index), scope) for index in range(node.getNumChildren())]
        return self.expanded(node.getName(), args) if kind == libsbml.AST_FUNCTION else _operation(node, args)

    def name(self, identifier: str, scope: Mapping[str, Expression]) -> Expression:
        if identifier in scope:
            return scope[identifier]
        if identifier not in self.names:
            raise InputError(f"Unknown name {quote(identifier)}.{suggest(identifier, self.names)}")
        return Name(self.names[identifier])

    def expanded(self, function: str, args: list[Expression]) -> Expression:
        definition = self.definitions.get(function)
        if definition is None or definition.getBody() is None:
            raise InputError(f"The function {quote(function)} has no definition.")
        # Before SBML had symbols for these, tools wrote a placeholder function and said so in its annotation.
        annotation = definition.getAnnotationString()
        if "sbml.org/annotations/distribution" in annotation:
            raise InputError(f"Random draws inside formulas, such as {quote(function)}, are not supported.")
        if "sbml.org/annotations/symbols" in annotation and "Derivative" in annotation:
            return Call(RATE_OF, tuple(args))
        if function in self.expanding:
            raise InputError(f"The function {quote(function)} calls itself.")
        parameters = [definition.getArgument(index).getName() for index in range(definition.getNumArguments())]
        if len(args) != len(parameters):
            raise InputError(f"The function {quote(function)} takes {len(parameters)} arguments, not {len(args)}.")
        if function not in self.known:
            self.known[function] = self.our_name(definition, parameters)
        if known := self.known[function]:
            return Call(known, tuple(args))
        self.expanding.append(function)
        body = self.tree(definition.getBody(), dict(zip(parameters, args, strict=True)))
        self.expanding.pop()
        return body

    def our_name(self, definition: Any, parameters: list[str]) -> str | None:
        """Of a function that our own export defines."""
        if not definition.getId().startswith(tuple(f"{name}_" for name in MATHML_DEFINITIONS)):
            return None
        self.known[definition.getId()] = None
        return _DEFINED.get(self.tree(definition.getBody(), dict(zip(parameters, map(Name, ARGUMENTS), strict=False))))


def _chained(node: Any, kind: int) -> list[Any]:
    """libSBML nests a long sum to the left, deeper than Python would recurse."""
    backwards: list[Any] = []
    while node.getType() == kind and (count := node.getNumChildren()):
        backwards += map(node.getChild, range(count - 1, 0, -1))
        node = node.getChild(0)
    return ([] if node.getType() == kind else [node]) + backwards[::-1]


def _number(node: Any) -> Expression:
    if node.getType() == libsbml.AST_RATIONAL:
        return call("/", Number(float(node.getNumerator())), Number(float(node.getDenominator())))
    value = float(node.getValue())
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(value):
        # libSBML multiplies by a power of ten, which may miss the nearest double.
        digits, _, exponent = repr(node.getMantissa()).partition("e")
        value = float(f"{digits}e{int(exponent or 0) + node.getExponent()}")
    if math.isnan(value):
        return _UNDEFINED
    return Number(value) if math.isfinite(value) else call("/", Number(math.copysign(1.0, value)), ZERO)


def _operation(node: Any, args: list[Expression]) -> Expression:
    kind = node.getType()
    if kind in _DRAWS:
        return our_draw(_DRAWS[kind], args)
    if kind in _COMPARISONS:
        links = [call(_COMPARISONS[kind], *pair) for pair in pairwise(args)]
        return Call("and", tuple(links)) if len(links) > 1 else links[0] if links else ONE
    function = "minus" if kind == libsbml.AST_MINUS else _BINARY.get(kind) or _FUNCTIONS.get(kind)
    match function, args:
        case "minus", [operand]:
            return call("neg", operand)
        case "minus", [left, right]:
            return minus(left, right)
        case "/" | "^", [left, right]:
            return call(str(function), left, right)
        case "not", [operand]:
            return call("not", operand)
        case "root", [*degree, operand] if len(degree) < 2:
            return _root(operand, degree[0] if degree else Number(2.0))
        case "log", [operand] | [Number(10.0), operand]:
            return call("log10", operand)
        case "log", [base, operand]:
            return call("/", call("log", operand), call("log", base))
        case "piecewise", _:
            value = args.pop() if len(args) % 2 else _UNDEFINED
            while args:
                value = call("if", args.pop(), args.pop(), value)
            return value
        case "delay", _:
            raise InputError("The delay function is not supported: a rate cannot read the past.")
        case "of", _:
            return Call(RATE_OF, tuple(args))
        case "minus" | "/" | "^" | "not" | "root" | "log" | None, _:
            written = node.getName() or node.getOperatorName() or "unnamed"
            raise InputError(f"The MathML operator {quote(written)} is not supported with {len(args)} arguments.")
    assert function is not None
    return applied(_OUR_NAMES.get(function) or function.replace("arc", "a"), args, function)


def _root(operand: Expression, degree: Expression) -> Expression:
    if degree == Number(2.0):
        return call("sqrt", operand)
    return call("^", operand, call("/", ONE, degree))
