"""Whether an expression varies continuously as time passes, or only steps from one level to the next."""

from collections.abc import Container, Iterable, Mapping

from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, TIME, Call, Expression, Name, nodes_through
from jumpchain.schemas.language.lookups import Lookup

SEGMENT = "segment"
"""In a lowered expression: between which knots of a table an argument lies."""
STEPWISE = COMPARISONS | LOGIC | {"floor", "ceil", SEGMENT}


def varies_continuously(expression: Expression, varying: Container[str]) -> bool:
    """Whether a change in one of the `varying` names can change the value without a step."""
    if not isinstance(expression, Call):
        return isinstance(expression, Name) and expression.name in varying
    steps = expression.op.table.step if isinstance(expression.op, Lookup) else expression.op in STEPWISE
    return not steps and any(varies_continuously(arg, varying) for arg in passed_on(expression))


def passed_on(call: Call) -> tuple[Expression, ...]:
    """The arguments whose values count, and not only their truth."""
    return () if call.op in LOGIC else call.args[1:] if call.op == "if" else call.args


def continuously_varying(definitions: Mapping[str, Expression], sources: Iterable[str] = (TIME,)) -> set[str]:
    """The sources, and the definitions that vary continuously with them. Each must come after those it reads."""
    varying = set(sources)
    for name, definition in definitions.items():
        if varies_continuously(definition, varying):
            varying.add(name)
    return varying


def equalities(condition: Expression, definitions: Mapping[str, Expression]) -> list[Call]:
    """Those within a condition. One may hold for just an instant."""
    return [node for node in nodes_through([condition], definitions) if isinstance(node, Call) and node.op == "=="]


def step_of(node: Call) -> Call | None:
    """An expression that steps wherever the node's own operation jumps, if it ever does."""
    if node.op == "mod":
        return Call("floor", (Call("/", node.args),))
    return node if node.op in STEPWISE - LOGIC else None
