"""The right-hand side and its sparse Jacobian, at the point and the time that `places` holds."""

import math
from functools import lru_cache

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.rate_equations import RateProgram
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.ode.elimination import Elimination
from jumpchain.engine.simulate.methods.ode.krylov import Krylov
from jumpchain.engine.simulate.methods.ode.products import Products, Triple
from jumpchain.engine.simulate.methods.ode.terms import terms_of
from jumpchain.engine.simulate.methods.ode.vectors import Numbers, blocks, padded

LONGEST_CHAIN, _WIDEST_IN_A_LONG_CHAIN = 200_000, 16


@lru_cache(maxsize=8)
def equations_of(program: RateProgram, constants: int) -> "Equations":
    return Equations(program, constants)


class Equations:
    def __init__(self, program: RateProgram, constants: int) -> None:
        self.program, self.size, self._constants = program, len(program.moving), constants
        terms = self.terms = terms_of(program, constants)
        changes = [
            (program.moving[slot], change, place)
            for flux, place in zip(program.fluxes, terms.fluxes, strict=True)
            for slot, change in flux.changes
        ]
        amounts = {change: index for index, change in enumerate(dict.fromkeys(change for _, change, _ in changes))}
        gradients, chain = self._chained()
        entries = [(row, to, amounts[by], at) for row, by, place in changes for to, at in gradients[place].items()]
        self.elimination = Elimination(self.size, {(row, column) for row, column, _, _ in entries})
        self._krylov = None if self.elimination.is_complete else Krylov(self.size, self.elimination)
        self.solve = (self._krylov or self.elimination).solve
        places = self.elimination.places
        self._sums = Products("sums", [(row, amounts[change], place) for row, change, place in changes])
        self._chain = Products("chain", chain)
        self._jacobian = Products("jacobian", [(places[row, column], by, at) for row, column, by, at in entries])
        self.tables: Arrays = terms.tables | self.elimination.tables | self._sums.tables | self._chain.tables
        self.tables |= self._jacobian.tables | {"moving": np.array(list(program.moving), np.int32)}
        self.tables |= self._krylov.tables if self._krylov else {}
        plain = program.slots // (program.tangents + 1)
        self.tables["values_of"] = np.array([program.moving[slot % plain] for slot in program.moving], np.int32)
        self.tables["changes"] = np.array(list(amounts), np.float64)
        self.tables["change_sizes"] = np.abs(self.tables["changes"])

    def _chained(self, widest: float = math.inf) -> tuple[dict[int, dict[int, int]], list[Triple]]:
        """Where in `gradients` each term's derivative by each row is, and the chain rule that works those out.

        A total of thousands of values that thousands of rates read would make the Jacobian dense. Newton's iteration
        then does without it, which costs steps only if that coupling is stiff.
        """
        gradients: dict[int, dict[int, int]] = {}
        chain: list[Triple] = []
        self._gradients, self.has_whole_jacobian = self.terms.partials + 1, widest == math.inf
        for place, (first, operands) in self.terms.moving_operands.items():
            own = gradients[place] = {operand: at for at, operand in enumerate(operands, first) if operand < self.size}
            for at, operand in enumerate(operands, first):
                inner = gradients.get(operand, {})
                for row, by in inner.items() if len(inner) <= widest else ():
                    if row not in own:
                        own[row], self._gradients = self._gradients, self._gradients + 1
                    chain.append((own[row], at, by))
            if len(chain) > LONGEST_CHAIN and self.has_whole_jacobian:
                return self._chained(_WIDEST_IN_A_LONG_CHAIN)
        return gradients, chain

    def memory(self) -> Arrays:
        own: Arrays = {"places": np.zeros(len(self.terms.kinds)), "matrix": np.zeros(padded(self.elimination.length))}
        own["numbers"] = np.array([name == "cancelling" for name in Numbers.NAMES], np.float64)
        return own | (self._krylov.memory() if self._krylov else {})

    def scratch(self) -> Arrays:
        vectors = {name: np.zeros(padded(self.size)) for name in ("slopes", "slope_noise", "lost", "residual")}
        return vectors | {"noise": np.zeros(len(self.terms.kinds)), "gradients": np.zeros(self._gradients)}

    def hold(self, f: Function, state: Array | None = None) -> None:
        """A function's body: takes a state, by default the lane's, as the point and for the slots that do not move."""
        places, state, terms = f.array("places"), state or f.array("state"), self.terms
        with f.range(0, self.size) as row:
            places[row] = state[f.array("moving", INT32)[row]]
        with f.range(0, self.program.slots) as slot:
            places[terms.first_slot + slot] = state[slot]
        with f.range(0, self._constants) as index:
            places[terms.first_constant + index] = f.array("constants")[index]

    def evaluate(self, f: Function, time: Value) -> None:
        """A function's body: fills `slopes`."""
        f.array("places")[self.terms.time] = time
        self.terms.evaluate(f)
        self.add_up(f)

    def add_up(self, f: Function) -> None:
        """The fluxes, into `slopes`. Where fast ones are `cancelling`, rounding would swamp the slow ones."""
        slopes, changes, places = f.array("slopes"), f.array("changes"), f.array("places")
        with f.branch(Numbers(f)["cancelling"] > 0.0) as (exactly, plainly):
            with exactly:
                for block in blocks(f, self.size):
                    block["slopes"], block["lost"] = 0.0, 0.0
                self._sums.emit_exactly(f, slopes, f.array("lost"), changes, places)
                for block in blocks(f, self.size):
                    block["slopes"] = block["slopes"] + block["lost"]
            with plainly:
                for block in blocks(f, self.size):
                    block["slopes"] = 0.0
                self._sums.emit(f, slopes, changes, places)

    def linearise(self, f: Function, time: Value) -> None:
        """A function's body: puts the Jacobian in `matrix`, and the scale of the slopes' rounding in `slope_noise`."""
        gradients, matrix = f.array("gradients"), f.array("matrix")
        f.array("places")[self.terms.time], f.array("noise")[self.terms.time] = time, abs(time)
        for block in blocks(f, self.size):
            block["noise"], block["slope_noise"] = abs(block["places"]), 0.0
        self.terms.differentiate(f)
        self._sums.emit(f, f.array("slope_noise"), f.array("change_sizes"), f.array("noise"))
        with f.range(self.terms.partials, self._gradients) as at:
            gradients[at] = 0.0
        self._chain.emit(f, gradients, gradients, gradients)
        for block in blocks(f, self.elimination.length):
            block["matrix"] = 0.0
        self._jacobian.emit(f, matrix, f.array("changes"), gradients)

    def factorise(self, f: Function, gamma: Value) -> None:
        """A function's body: turns the Jacobian J into the factors of I − γJ."""
        for block in blocks(f, self.elimination.length):
            block["matrix"] = block["matrix"] * -gamma
        for block in blocks(f, self.size):
            block["matrix"] = block["matrix"] + 1.0
        if self._krylov:
            self._krylov.keep(f)
        self.elimination.factorise(f)
