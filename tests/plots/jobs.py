"""A small job of each kind, with names that mean something in HTML, TeX, XML or a chart library."""

MARKUP = "<img src=x onerror=alert(1)>"
TEX = r"$\bad{$"
AWKWARD = [MARKUP, TEX, "<b>&amp;</b>", "_hidden, too", "%{y}", "__proto__"]

_MODEL = {
    "name": MARKUP,
    "species": {"_prey": 8, "β": 0},
    "parameters": {"k": 1, "back": 0.5},
    "reactions": [{"name": TEX, "reactants": {"_prey": 1}, "products": {"β": 1}, "rate": "k"}, "back, β --> _prey"],
}
_COURSE = {"model": _MODEL, "t_end": 3, "points": 13}
_PASSAGES = {"passages": {TEX: "β >= 5", MARKUP: "_prey == 0"}}
_ENSEMBLE = {"kind": "ensemble", **_COURSE, **_PASSAGES, "trajectories": 200, "seed": 1}

JOBS = {
    "ensemble": _ENSEMBLE,
    "ode": {"kind": "ode", **_COURSE},
    "master_equation": {"kind": "master_equation", **_COURSE, **_PASSAGES, "stationary": True},
    "sweep": {"kind": "sweep", "job": _ENSEMBLE, "grid": {"k": [0.5, 1, 2], "back": [0.25, 1]}},
    "markov_chain": {
        "kind": "markov_chain",
        "chain": {
            "states": AWKWARD,
            "transitions": [
                edge
                for at, state in enumerate(AWKWARD)
                for edge in ([state, AWKWARD[at - 1], 0.75], [state, TEX if at != 2 else MARKUP, 0.25])
            ],
        },
        "initial": TEX,
        "steps": 12,
        "targets": [TEX],
        "paths": 50,
        "seed": 1,
    },
    "monte_carlo": {
        "kind": "monte_carlo",
        "expression": "β < 0.3",
        "uniform": {"β": [0, 1]},
        "samples": 10_000,
        "seed": 1,
    },
}
