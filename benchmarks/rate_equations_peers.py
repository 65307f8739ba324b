"""Published models in jumpchain and in libroadrunner, on the same grid."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import roadrunner

from jumpchain.engine.model.lowered import lower
from jumpchain.engine.ode import RateEquations
from jumpchain.engine.simulate.setup import Setup
from jumpchain.formats.models import import_model
from jumpchain.schemas.requests import parse_request
from tests.support.running import SHARED_DATA

FILES = {int(path.stem[-4:]): path for path in sorted((SHARED_DATA / "biomodels").glob("*.xml"))}
T_END, POINTS = 100.0, 101
_REFERENCE_TOLERANCES = [(1e-12, 1e-30), (1e-11, 1e-22), (1e-10, 1e-16), (1e-8, 1e-12)]
"""The first that libroadrunner gets through with."""

roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)


class Published:
    """Raises InputError if jumpchain does not import it."""

    def __init__(self, number: int) -> None:
        imported, text = import_model(FILES[number].read_bytes()), FILES[number].read_text()
        if number == 620:  # libroadrunner never sees the time equal the time of the next dose, and so gives none.
            text = re.sub(r"<eq/>(?=\s*<csymbol)", "<geq/>", text)
        self.peer = roadrunner.RoadRunner(text)
        self.peer.integrator.maximum_num_steps = 200_000
        self.body = {"kind": "ode", "model": imported.model.model_dump(mode="json"), "t_end": T_END, "points": POINTS}
        known = parse_request(self.body).network.reported
        moving = dict.fromkeys([*self.peer.model.getFloatingSpeciesIds(), *self.peer.getRateRuleIds()])
        self.selections = [name for name in moving if imported.renamed.get(name, name) in known]
        self.body["record"] = [imported.renamed.get(name, name) for name in self.selections]
        self.peer.timeCourseSelections = self.selections

    def by_peer(self, rtol: float, atol: float):
        """A call that gives the amounts, by time and name."""
        self.peer.integrator.relative_tolerance, self.peer.integrator.absolute_tolerance = rtol, atol

        def solve():
            self.peer.resetAll()
            return np.array(self.peer.simulate(0, T_END, POINTS))

        return solve

    @cached_property
    def _setup(self) -> Setup:
        request = parse_request(self.body)
        return Setup(lower(request.network, request.outputs), T_END, times=request.grid, max_events=request.max_steps)

    def by_jumpchain(self, rtol: float, atol: float | None):
        equations = RateEquations(replace(self._setup, rtol=rtol, atol=atol))
        return lambda: equations.solve({}).values[0]

    def reference(self):
        for tolerances in _REFERENCE_TOLERANCES:
            with suppress(RuntimeError):
                return self.by_peer(*tolerances)()
        return None


def error(values, reference) -> float:
    """The largest difference, as a share of the largest value of its name.

    A name that the reference keeps within its own absolute tolerance of 0 is measured against that.
    """
    with np.errstate(all="ignore"):
        shares = np.abs(values - reference) / np.maximum(np.abs(reference).max(axis=0), _REFERENCE_TOLERANCES[0][1])
    same = (values == reference) | ~np.isfinite(reference)
    return float(np.nan_to_num(np.where(same, 0.0, shares), nan=np.inf, posinf=np.inf).max(initial=0.0))
