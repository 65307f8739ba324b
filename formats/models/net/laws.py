"""BioNetGen's named rate laws, as `rxn_rate` in its Network3 simulator works them out."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from jumpchain.formats.models.algebra import arrow, formula, product, quotient, total
from jumpchain.formats.models.functions import applied
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.expression import Expression, Name, Number, render, substitute
from jumpchain.schemas.language.parser import parse

# The complex under the total quasi-steady-state approximation: the lesser root of C² − (S + E + K)·C + S·E = 0.
# Every term is positive, so nothing cancels however small K is.
_COMPLEX = parse("2*S*E/(S + E + K + sqrt((S - E)^2 + K*(K + 2*(S + E))))")
_HILL_PER_MOLECULE = parse("if(S > 0, hill(S, v, K, n)/S, 0)")


def orderings(reactants: Mapping[str, int]) -> float:
    """BioNetGen's constant multiplies A(A − 1), where ours multiplies A(A − 1)/2."""
    return float(math.prod(map(math.factorial, reactants.values())))


def named_law(
    law: str, factor: Expression, constants: list[Expression], ordered: list[str], products: Mapping[str, int]
) -> Any:
    """The model's entry for a reaction whose reactants are `ordered`, with the substrate first."""
    reactants, (k, *halves) = Counter(ordered), constants
    amounts: list[Expression] = [Name(name) for name in ordered]
    repeats = len(reactants) < len(ordered)
    if law == "Ele" and not halves:
        per_set = k
    elif law == "Sat" and not halves:
        return arrow(render(product(factor, k)), reactants, products, False)
    elif law == "Sat" and len(halves) <= len(ordered):
        if len(halves) == 1 and not repeats:
            return _as_written(factor, applied("mm", [amounts[0], *constants]), ordered, products)
        per_set = quotient(k, product(*(total(pair) for pair in zip(halves, amounts, strict=False))))
    elif law == "Hill" and len(halves) == 2 and ordered:
        if not repeats:
            return _as_written(factor, applied("hill", [amounts[0], *constants]), ordered, products)
        per_set = substitute(_HILL_PER_MOLECULE, dict(zip("SvKn", [amounts[0], *constants], strict=True)))
    elif law == "MM" and len(halves) == 1 and len(ordered) > 1:
        return _michaelis_menten(product(factor, k), halves[0], ordered, products)
    else:
        raise InputError(
            "The named laws are 'Sat k' with up to one constant for each reactant, 'Hill v K n' with a reactant, "
            "and 'MM kcat Km' with a substrate and an enzyme."
        )
    # Under mass action, a repeated reactant gives falling counts in an ensemble and a power in the rate equations.
    rate = formula(product(Number(orderings(reactants)), factor, per_set))
    return {"reactants": dict(reactants), "products": products, "rate": rate, "multiply": True}


def _as_written(factor: Expression, saturation: Expression, ordered: list[str], products: Mapping[str, int]) -> str:
    return arrow(render(product(factor, saturation, *map(Name, ordered[1:]))), Counter(ordered), products, False)


def _michaelis_menten(turnover: Expression, half: Expression, ordered: list[str], products: Mapping[str, int]) -> str:
    substrate, *enzymes = ordered
    bound = substitute(_COMPLEX, {"S": Name(substrate), "E": total(map(Name, enzymes)), "K": half})
    # Several enzymes add up, so the reaction must not wait for each of them.
    spared = Counter(enzymes) & Counter(products) if len(enzymes) > 1 else Counter()
    return arrow(render(product(turnover, bound)), Counter(ordered) - spared, Counter(products) - spared, False)
