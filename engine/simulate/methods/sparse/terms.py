"""Propensities as terms of mass action, which are the cheapest to weigh and to try.

A force of infection times the susceptible is a sum of such terms, one for each group met, and any of them fires the
reaction. That rounds otherwise than the law as written, so that only models with indices are split: the seeds of
the others keep their paths.
"""

from itertools import chain
from typing import NamedTuple

from jumpchain.engine.codegen.scope import Constant, Definition, Slot, inputs
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Counts, Reaction
from jumpchain.engine.simulate.methods.sparse.layout import LARGEST_PLAIN_CONSTANT
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number

DEEPEST_DEFINITION = 4
_MOST_TERMS, _MOST_TERMS_OF_A_LAW = 300_000, 256
_LARGEST_WEIGHT = 1e15  # times a coefficient and two counts, it must stay finite


class Term(NamedTuple):
    """Its propensity is the constant, times the reactants' counts or else times the propensity of `law`."""

    reaction: int
    needs: Counts
    constant: float
    law: Reaction | None = None


class Polynomial(NamedTuple):
    """A product of expressions that read only parameters, times a sum of weighted products of two counts at most."""

    parameters: tuple[Expression, ...]
    monomials: list[tuple[float, tuple[int, ...]]]


class Polynomials:
    def __init__(self, model: LoweredModel) -> None:
        self._model, self._defined = model, dict[str, Polynomial | None]()
        self._shared: dict[Expression, Expression] = {}

    def shared(self, node: Expression) -> Expression:
        """One object for all that are equal, since laws are known by their identity."""
        return self._shared.setdefault(node, node)

    def of(self, node: Expression, depth: int = 0) -> Polynomial | None:
        """A lowered expression multiplied out, if it has that form."""
        program = self._model.program
        if isinstance(node, Constant):
            return Polynomial((), [(self._model.constants.item(node.index), ())])
        if isinstance(node, Slot) and node.index < program.species:
            return Polynomial((), [(1.0, (node.index,))])
        if isinstance(node, Definition) and depth < DEEPEST_DEFINITION:
            if node.name not in self._defined:
                self._defined[node.name] = self.of(program.definitions[node.name], depth + 1)
            return self._defined[node.name]
        if isinstance(node, Call) and node.op in ("+", "*", "/"):
            parts = []
            for arg in node.args:
                if (part := self.of(arg, depth)) is None:
                    return None
                parts.append(part)
            if node.op == "*":
                return _product(parts)
            if node.op == "+" and all(it.parameters == parts[0].parameters for it in parts):
                return Polynomial(parts[0].parameters, list(chain.from_iterable(it.monomials for it in parts)))
            if node.op == "/" and (inverse := _inverse(node.args[1], parts[1])):
                return _product([parts[0], inverse])
        read = inputs([node], program.definitions, Name)
        moves = any(it.index < program.species if isinstance(it, Slot) else it.name == TIME for it in read)
        return None if moves else Polynomial((node,), [(1.0, ())])


def _product(factors: list[Polynomial]) -> Polynomial | None:
    parameters, monomials = factors[0]
    for more, others in factors[1:]:
        if len(monomials) * len(others) > _MOST_TERMS_OF_A_LAW:
            return None
        parameters += more
        monomials = [(a * b, x + y) for a, x in monomials for b, y in others]
    return None if any(len(counts) > 2 for _, counts in monomials) else Polynomial(parameters, monomials)


def _inverse(node: Expression, divisor: Polynomial) -> Polynomial | None:
    if any(counts for _, counts in divisor.monomials):
        return None
    if divisor.parameters or len(divisor.monomials) > 1 or not (value := divisor.monomials[0][0]):
        return Polynomial((Call("/", (Number(1.0), node)),), [(1.0, ())])
    return Polynomial((), [(1 / value, ())])


def terms_of(model: LoweredModel, split: bool) -> list[Term]:
    """In the order of the reactions. Without `split`, each has one."""
    terms, polynomials = list[Term](), Polynomials(model)
    for index, reaction in enumerate(model.reactions):
        law = model.constant(reaction.law)
        if law is not None and 0 <= law < LARGEST_PLAIN_CONSTANT and reaction.is_elementary:
            terms.append(Term(index, reaction.needs, law / reaction.symmetry))
        else:
            parts = _split(index, reaction, polynomials) if split and len(terms) < _MOST_TERMS else None
            terms += parts or [Term(index, reaction.needs, 1.0, reaction)]
    return terms


def _split(index: int, reaction: Reaction, polynomials: Polynomials) -> list[Term] | None:
    """Its terms, if all are elementary and vanish while a reactant is short."""
    rate = polynomials.of(reaction.rate)
    if not rate or len(rate.monomials) > _MOST_TERMS_OF_A_LAW or any(count > 1 for _, count in reaction.needs):
        return None
    factors, needed, terms = tuple([slot for slot, _ in reaction.factors]), {slot for slot, _ in reaction.needs}, []
    common = polynomials.shared(Call("*", rate.parameters)) if rate.parameters else None
    for weight, counts in rate.monomials:
        slots = factors + counts
        if not (0 <= weight < _LARGEST_WEIGHT and len(set(slots)) == len(slots) <= 2 and needed.issubset(slots)):
            return None
        needs = tuple([(slot, 1) for slot in slots])
        law = Reaction(common, 1.0, common, needs, needs, (), ()) if common else None
        terms += [Term(index, needs, weight, law)] if weight else []
    return terms
