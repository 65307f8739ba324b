"""What a condition and a model say about the way to an event, before anything is simulated."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, Call, Expression, Name, Number, call
from jumpchain.schemas.language.network import Channel, Jump, Network, effects

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "==", "and": "or", "or": "and"}
_MOST_ROUTES = 4
_MOST_NAMES, _MOST_REACTIONS = 24, 200
_ZERO = Number(0.0)


def closeness(condition: Expression, network: Network, at_start: Callable[[Expression], float]) -> list[Expression]:
    """Scores that rise to 0 as the condition comes true: one for each side of an `or`, since either may get there.

    Each comparison counts in units of its gap at the start.
    """

    def score(node: Expression) -> Expression:
        assert isinstance(node, Call)
        if node.op == "or":
            return Call("max", tuple(map(score, node.args)))
        if node.op == "and":
            return Call("+", tuple(call("min", score(arg), _ZERO) for arg in node.args))
        lesser, greater = node.args if node.op in ("<", "<=") else reversed(node.args)
        gap = call("+", greater, call("neg", lesser))
        unit = abs(at_start(gap))
        gap = {"==": call("neg", call("abs", gap)), "!=": call("abs", gap)}.get(node.op, gap)
        return call("/", gap, Number(unit if 0 < unit < np.inf else 1.0))

    whole = _comparisons(condition, network.definitions, False)
    routes = whole.args if whole.op == "or" and len(whole.args) <= _MOST_ROUTES else (whole,)
    return list(map(score, routes))


def _comparisons(node: Expression, definitions: Mapping[str, Expression], negated: bool) -> Call:
    """The condition as `and` and `or` of comparisons alone."""
    while isinstance(node, Name) and node.name in definitions:
        node = definitions[node.name]
    if not (isinstance(node, Call) and node.op in COMPARISONS | LOGIC):
        node = call("!=", node, _ZERO)
    if node.op == "not":
        return _comparisons(node.args[0], definitions, not negated)
    args = tuple(_comparisons(arg, definitions, negated) for arg in node.args) if node.op in LOGIC else node.args
    return Call(_OPPOSITE[node.op] if negated else node.op, args)


class Causes(NamedTuple):
    """What bears on some conditions, nearest first."""

    names: list[str]
    """Of what varies: species, variables, and parameters that are drawn or assigned."""
    reactions: list[int]
    complete: bool
    """Whether nothing was left out for being too far away."""


def causes_of(conditions: list[Expression], network: Network) -> Causes:
    movers: dict[str, list[int]] = defaultdict(list)
    jumps: list[Jump] = [*network.reactions, *network.events]
    for index, jump in enumerate(jumps):
        counted = (*jump.changes, *jump.arrivals) if isinstance(jump, Channel) else ()
        for name in (*counted, *jump.assign, *jump.later):
            movers[name].append(index)
    varying = {*movers, *network.variables, *network.drawn}
    names = sorted(network.reads(conditions) & varying)
    found: dict[int, None] = {}
    for name in names:  # which grows on the way
        if len(names) > _MOST_NAMES or len(found) > _MOST_REACTIONS:
            break
        flow = network.variables.get(name)
        read = [flow.drift, flow.noise or _ZERO] if flow else []
        for index in movers[name]:
            if index not in found:
                found[index], jump = None, jumps[index]
                read += [jump.guarded_propensity() if isinstance(jump, Channel) else jump.when, *effects(jump)]
        names += sorted((network.reads(read) & varying).difference(names))
    reactions = [index for index in found if index < len(network.reactions)]
    complete = len(names) <= _MOST_NAMES and len(found) <= _MOST_REACTIONS
    return Causes(_independent(names[:_MOST_NAMES], network, movers), reactions[:_MOST_REACTIONS], complete)


def _independent(names: list[str], network: Network, movers: Mapping[str, list[int]]) -> list[str]:
    """Without the species that a conservation law ties to earlier ones."""
    special = {*network.assigned, *network.variables, *network.drawn}
    special.update(name for it in network.jumps if isinstance(it, Channel) for name in it.arrivals)
    plain = [name for name in names if name not in special]
    reactions = [network.reactions[index] for index in sorted({index for name in plain for index in movers[name]})]
    rows: dict[str, list[int]] = {}
    for name in plain:
        row = [reaction.changes.get(name, 0) for reaction in reactions]
        if np.linalg.matrix_rank(np.array([*rows.values(), row], np.float64)) > len(rows):
            rows[name] = row
    return [name for name in names if name in special or name in rows]
