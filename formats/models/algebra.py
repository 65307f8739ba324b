"""Small builders of expressions and reactions, shared by the readers and writers."""

from collections.abc import Iterable, Mapping

from jumpchain.schemas.language.expression import Call, Expression, Number, call, render

ZERO, ONE = Number(0.0), Number(1.0)


def product(*given: Expression) -> Expression:
    kept = tuple(factor for factor in given if factor != ONE)
    return Call("*", kept) if len(kept) > 1 else kept[0] if kept else ONE


def total(given: Iterable[Expression]) -> Expression:
    kept = tuple(term for term in given if term != ZERO)
    return Call("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def quotient(top: Expression, bottom: Expression) -> Expression:
    return top if bottom == ONE else call("/", top, bottom)


def minus(left: Expression, right: Expression) -> Expression:
    return call("+", left, call("neg", right))


def by_sign(rate: Expression) -> tuple[Expression, Expression]:
    """A net rate as a forward and a reverse one, of which one is always 0."""
    return call("max", rate, ZERO), call("max", call("neg", rate), ZERO)


def operands(expression: Expression, op: str) -> list[Expression]:
    """The factors of a product or the terms of a sum, however they are bracketed."""
    if isinstance(expression, Call) and expression.op == op:
        return [operand for arg in expression.args for operand in operands(arg, op)]
    return [expression]


def fraction(expression: Expression) -> tuple[list[Expression], list[Expression]]:
    """The factors above the line and those below it."""
    above: list[Expression] = []
    below: list[Expression] = []
    for factor in operands(expression, "*"):
        if isinstance(factor, Call) and factor.op == "/":
            top, under_top = fraction(factor.args[0])
            above += top
            below += [*under_top, *operands(factor.args[1], "*")]
        else:
            above.append(factor)
    return above, below


def literal(expression: Expression) -> float | None:
    """The value of a number written with or without a sign."""
    if isinstance(expression, Call) and expression.op == "neg":
        value = literal(expression.args[0])
        return value and -value
    return expression.value if isinstance(expression, Number) else None


def formula(expression: Expression) -> float | str:
    """An expression as a model holds it."""
    value = literal(expression)
    return render(expression) if value is None else value


def side(counts: Mapping[str, int]) -> str:
    return " + ".join([name if count == 1 else f"{count} {name}" for name, count in counts.items()]) or "0"


def arrow(law: str, reactants: Mapping[str, int], products: Mapping[str, int], mass_action: bool) -> str:
    return f"{law}, {side(reactants)} {'-->' if mass_action else '=>'} {side(products)}"
