"""Other simulators, each set up to run the same small mass-action job.

A peer takes a parsed request and returns `simulate(count)`, which gives the first species' final count in each of
`count` trajectories. Setting up is not timed, and a peer is asked for no statistics.
"""

import importlib.util
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from jumpchain.formats.models import export_model
from jumpchain.schemas.language.arithmetic import evaluate


def mass_action_reactions(request):
    """Each one's constant without its symmetry factor, its reactants and its products, as lists of names."""
    values = request.network.starting_values()
    for reaction in request.network.reactions:
        sides = (
            [name for name, n in side.items() for _ in range(n)] for side in (reaction.reactants, reaction.products)
        )
        yield evaluate(reaction.law, values) / reaction.symmetry, *sides


def initial_counts(request):
    values = request.network.starting_values()
    return {name: int(values[name]) for name in request.network.species}


def rebop(request, sparse=False):
    import rebop

    system, initial, random = rebop.Gillespie(), initial_counts(request), np.random.default_rng(1)
    for reaction in mass_action_reactions(request):
        system.add_reaction(*reaction)
    first, grid = next(iter(initial)), {"tmax": request.t_end, "nb_steps": request.points - 1}
    return lambda count: [system.run(initial, **grid, rng=random, sparse=sparse)[first].data[-1] for _ in range(count)]


def bngsim(request):
    import bngsim

    initial = initial_counts(request)
    number = {name: str(place) for place, name in enumerate(initial, 1)}
    reactions = list(enumerate(mass_action_reactions(request), 1))

    def side(names):
        return ",".join(map(number.get, names)) or "0"

    blocks = {
        "parameters": [f"{n} k{n} {rate!r}" for n, (rate, _, _) in reactions],
        "species": [f"{number[name]} {name}() {count}" for name, count in initial.items()],
        "reactions": [f"{n} {side(left)} {side(right)} k{n}" for n, (_, left, right) in reactions],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.net")
        path.write_text("".join("\n".join([f"begin {name}", *rows, f"end {name}\n"]) for name, rows in blocks.items()))
        simulator = bngsim.Simulator(bngsim.Model.from_net(str(path)), method="ssa")

    def simulate(count):
        results = simulator.run_replicates(count, (0, request.t_end), request.points, seed=1)
        return [result.species[-1, 0] for result in results]

    return simulate


def copasi(request):
    import basico

    basico.load_model_from_string(export_model(request.model).decode())
    basico.set_model_unit(quantity_unit="#")
    first = request.network.species[0]
    settings = {"duration": request.t_end, "intervals": request.points - 1, "max_steps": 2**31 - 1, "use_numbers": True}
    return lambda count: [
        basico.run_time_course(method="directMethod", **settings)[first].iloc[-1] for _ in range(count)
    ]


def gillespy2(request):
    import gillespy2

    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # it builds with scons
    model, initial = gillespy2.Model("benchmark"), initial_counts(request)
    model.add_species([gillespy2.Species(f"x_{name}", count, mode="discrete") for name, count in initial.items()])
    for n, (rate, *sides) in enumerate(mass_action_reactions(request)):
        left, right = ({f"x_{name}": side.count(name) for name in side} for side in sides)
        model.add_parameter(gillespy2.Parameter(f"k{n}", rate))
        model.add_reaction(gillespy2.Reaction(f"r{n}", left, right, rate=f"k{n}"))
    model.timespan(request.grid)
    solver, first = gillespy2.SSACSolver(model), f"x_{next(iter(initial))}"
    return lambda count: [path[first][-1] for path in solver.run(number_of_trajectories=count, seed=1)]


def installed():
    """rebop and bngsim always; COPASI and GillesPy2 if they are there."""
    optional = {"COPASI": ("basico", copasi), "GillesPy2": ("gillespy2", gillespy2)}
    found = {name: peer for name, (module, peer) in optional.items() if importlib.util.find_spec(module)}
    return {"rebop": rebop, "rebop, sparse": partial(rebop, sparse=True), "bngsim": bngsim} | found
