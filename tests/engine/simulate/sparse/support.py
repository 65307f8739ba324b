"""Networks that reach every path of the table-driven methods."""

import random

import pytest

from tests.support.ensembles import model

TABLE_DRIVEN = ("sorting_direct", "rssa", "rssa_cr")
every_table_driven_method = pytest.mark.parametrize("method", TABLE_DRIVEN)


def ring(size, count, rate="1"):
    return model({f"X{i}": count for i in range(size)}, *(f"{rate}, X{i} --> X{(i + 1) % size}" for i in range(size)))


def tangle(size=40):
    """Conversions that keep the number of X. Some share reactants, and many need a hub H that is mostly absent."""
    chance = random.Random(1)
    names = [f"X{i}" for i in range(size)]
    reactions = ["(5, 30), G <--> H"]
    for i, name in enumerate(names):
        a, b, c, d = chance.sample(names[:i] + names[i + 1 :], 4)
        rate = 10 ** chance.uniform(-1, 0.5)
        reactions += [
            f"({rate}, {rate / 3}), {name} <--> {names[i - 1]}",
            f"{rate / 7}, {name} --> {a}",
            f"{3 * rate}, H + {name} --> H + {b}",
            f"{rate / 20}, 2 {name} --> {a} + {c}",
            f"{rate / 30}, {name} + {d} --> {b} + {c}",
        ]
    return model({"G": 1, "H": 0} | {name: chance.choice([0, 1, 3, 30]) for name in names}, *reactions)


def general_tangle(size=24):
    """With laws of several forms, a third order, rows that do not fit, assignments, and a parameter that changes."""
    base, reactions = tangle(size), []
    for i in range(size):
        x, y, z = (f"X{(i + step) % size}" for step in (0, 5, 11))
        reactions += [
            f"mm({x}, {2 + i % 3}, 4), {x} => {y}",
            f"hillr({z}, 2, 5, 2.5), {x} --> {y}",
            f"k*share, {y} --> {x}",
            f"0.002, 2 {x} + {y} --> 3 {z}",
        ]
    reactions += [
        "0.01, X0 + X1 + X2 --> X3 + X4 + X5",
        "4, X6 => X7",
        {"propensity": 3, "assign": {"X8": "X9", "X9": "X8"}},
        {"propensity": 2, "assign": {"k": "2.1 - k"}},
    ]
    more = {"parameters": {"k": 2}, "observables": {"share": "(1 + X0 + 2*X1)/(10 + X0 + X2)"}}
    return model(base["species"], *base["reactions"], *reactions, **more)
