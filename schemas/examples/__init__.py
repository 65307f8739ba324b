"""Jobs that are ready to post. Each is a JSON file here, which `jumpchain run` takes as it is."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

_TITLES = {
    "sir": "An epidemic: susceptible, infected, recovered",
    "lotka": "Predators and prey that oscillate by chance",
    "lotka_foodstuff": "Predators and prey, with a constant food supply",
    "lotka_ode": "Predators and prey by their rate equations",
    "measles": "Measles over a century, through troughs of far less than one case",
    "vilar": "A genetic oscillator (Vilar et al., 2002)",
    "decay": "Radioactive decay",
    "birth_death": "Immigration and death",
    "linear_birth_death": "A branching population that may die out",
    "dimer": "Two molecules that annihilate",
    "logistic": "Logistic growth and extinction",
    "logistic_sizes": "Fluctuations shrink as the carrying capacity grows",
    "logistic_extinction": "The exact time to extinction under logistic growth",
    "seasonal_births": "Births at a seasonal rate",
    "collision": "A rate constant from collision theory",
    "sir_births": "An epidemic with births",
    "sir_vaccination": "An epidemic with a lockdown and a vaccination day",
    "sir_sweep": "How the chance of an outbreak depends on the infection rate",
    "sir_ode": "An epidemic that drives a differential equation",
    "sir_variable_rate": "An epidemic with a rate that changes between jumps",
    "sir_diffusion": "An epidemic coupled to a diffusion",
    "sir_tau_leap": "An epidemic by tau-leaping",
    "hiv_blips": "Viral blips from the latent HIV reservoir",
    "hiv_body": "The latent HIV reservoir in whole counts",
    "age_groups": "An epidemic in three age groups, with a contact matrix",
    "diffusion": "Molecules that hop along a line of patches",
    "daily_cases": "Daily cases from a table of rates",
    "bursts": "A protein made in bursts",
    "division": "Molecules shared out at each cell division",
    "queue": "A queue with a server for everyone",
    "nascent_rna": "Bursts of RNA that take a fixed time to transcribe",
    "interrupted": "A delay that may be cut short",
    "forest": "Succession in a forest (Horn, 1975)",
    "cohort": "Costs and quality-adjusted life years of an ageing cohort",
    "moran": "Genetic drift as a Markov chain",
    "moran_ensemble": "Genetic drift by simulation",
    "moran_master_equation": "Genetic drift by the master equation",
    "queue_overflow": "A rare event: a tandem queue overflows once in a billion times",
    "ward": "An outbreak on a ward, fitted to the cases that were seen",
    "boarding_school": "Influenza at a boarding school in 1978, fitted",
    "gene_sensitivity": "Which rate matters most for the level of a protein",
    "pi": "Estimating π from random points",
}


def example(name: str) -> dict[str, Any]:
    """Raises KeyError for an unknown name."""
    if name not in _TITLES:
        raise KeyError(name)
    body: dict[str, Any] = json.loads(files(__name__).joinpath(f"{name}.json").read_bytes())
    return body


@cache
def catalogue() -> list[dict[str, str]]:
    return [{"name": name, "title": title, "kind": example(name)["kind"]} for name, title in _TITLES.items()]
