"""The same filter in jsmfsb, and the same problem in COPASI. Each import raises ImportError if the peer is absent."""

import os
import tempfile
import time

import numpy as np


def jsmfsb_pass(particles):
    """A function that filters jsmfsb's own copy of the predators and prey once, on one thread."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax
    import jax.numpy as jnp
    import jsmfsb

    def start(key, time, rates):
        return jnp.array([50.0, 100.0])

    def advance(key, state, time, span, rates):
        return jsmfsb.models.lv(rates).step_gillespie()(key, state, time, span)

    def weigh(state, time, seen, rates):
        return jax.scipy.stats.norm.logpdf(seen, state, 10).sum()

    estimate = jsmfsb.pf_marginal_ll(particles, start, 0, advance, weigh, jsmfsb.data.lv_noise_10)
    keys = iter(jax.random.split(jax.random.key(1), 1000))
    return lambda: float(estimate(next(keys), jnp.array([1, 0.005, 0.6])))


class Copasi:
    """A PEtab problem of one condition with normal noise, as weighted least squares in the logarithms of its rates.

    COPASI cannot estimate the noise, so it is given the best values of that, which leaves the maximum where it is.
    """

    def __init__(self, folder, request):
        import basico
        import pandas

        self._basico, self._folder = basico, tempfile.TemporaryDirectory()
        basico.load_model(str(next(folder.glob("model_*.xml"))))
        values, known = request["model"]["parameters"], set(basico.get_parameters().index)
        self.rates = [name for name in request["estimate"] if name in known]
        for name in self.rates:
            basico.add_parameter(f"log_{name}", initial_value=np.log10(values[name]))
            basico.set_parameters(name, exact=True, initial_expression=f"10^Values[log_{name}].InitialValue")
        columns = {"Time": request["data"]["time"]}
        for row in pandas.read_csv(next(folder.glob("observables_*.tsv")), sep="\t").itertuples():
            formula, sd = row.observableFormula, values[f"sd_{row.observableId}"]
            for word in sorted(set(pandas.Series([formula]).str.findall(r"[A-Za-z_]\w*")[0])):
                meant = f"Values[{word}]" if word in known else f"[{word}]"
                formula = pandas.Series([formula]).str.replace(rf"\b{word}\b", meant, regex=True)[0]
            basico.add_parameter(row.observableId, type="assignment", expression=f"({formula})/{sd}")
            columns[f"Values[{row.observableId}]"] = np.array(request["data"][row.observableId]) / sd
        basico.add_experiment("data", pandas.DataFrame(columns), data_dir=self._folder.name)
        experiment = basico.get_experiment("data")
        experiment.setNormalizeWeightsPerExperiment(False)
        for column in range(1, len(columns)):
            experiment.getObjectMap().setScale(column, 1 + 1e-9)  # It may take a weight of exactly 1 for none.
        self._best = np.log10([values[name] for name in self.rates])

    def run(self, start, method, **settings):
        """The weighted sum of squares that it reaches, its evaluations, and its processor seconds."""
        basico, items = self._basico, zip(self.rates, start, strict=True)
        basico.set_fit_parameters(
            [{"name": f"Values[log_{name}].InitialValue", "lower": -5, "upper": 5, "start": it} for name, it in items]
        )
        chosen = {"method": {"name": method, **settings}, "problem": {"Calculate Statistics": False}}
        basico.set_task_settings(basico.T.PARAMETER_ESTIMATION, chosen)
        task = basico.get_current_model().getTask(basico.T.PARAMETER_ESTIMATION)
        began = time.process_time()
        task.process(True)
        seconds, problem = time.process_time() - began, task.getProblem()
        return problem.getSolutionValue(), problem.getFunctionEvaluations(), seconds

    def seconds_an_evaluation(self):
        """Close to the best values, inside one of its optimisers."""
        _, evaluations, seconds = self.run(self._best, "Hooke & Jeeves", **{"Iteration Limit": 3, "Rho": 0.02})
        return seconds / evaluations
