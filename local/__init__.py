"""The client's calls without a server: jobs run in this process, on all cores, and give the same numbers.

`from jumpchain.local import Client` stands in for `from jumpchain.client import Client`. The calls are also
functions of this module, as in `local.ensemble(model, t_end=250)`.
"""

from jumpchain.client import Model
from jumpchain.local.calls import Client

_CLIENT = Client()

submit = _CLIENT.submit
run = _CLIENT.run
validate = _CLIENT.validate
job = _CLIENT.job
jobs = _CLIENT.jobs
ensemble = _CLIENT.ensemble
ode = _CLIENT.ode
master_equation = _CLIENT.master_equation
sweep = _CLIENT.sweep
markov_chain = _CLIENT.markov_chain
monte_carlo = _CLIENT.monte_carlo
rare_event = _CLIENT.rare_event
fit = _CLIENT.fit
sensitivity = _CLIENT.sensitivity
import_fit = _CLIENT.import_fit
import_model = _CLIENT.import_model
export_model = _CLIENT.export_model
import_chain = _CLIENT.import_chain
examples = _CLIENT.examples
example = _CLIENT.example

__all__ = [
    "Client",
    "Model",
    "ensemble",
    "example",
    "examples",
    "export_model",
    "fit",
    "import_chain",
    "import_fit",
    "import_model",
    "job",
    "jobs",
    "markov_chain",
    "master_equation",
    "monte_carlo",
    "ode",
    "rare_event",
    "run",
    "sensitivity",
    "submit",
    "sweep",
    "validate",
]
