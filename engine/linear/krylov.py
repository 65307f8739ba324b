"""The evolution of large stiff chains, by the shift-and-invert Arnoldi method (Moret and Novati, 2004;
van den Eshof and Hochbruck, 2006). Its work does not grow with the fastest rate, but its error is only estimated."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from jumpchain.engine.linear.rates import Rates, Report
from jumpchain.engine.linear.transient import Transient
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats

_LARGEST_BASIS = 48
_CHECKED_EVERY = 4
_SHIFTS_PER_SPAN = 16
_SMALLEST_ERROR = 2e-12
_MOST_FAILURES = 60


def evolve_stiff(rates: Rates, law: Floats, times: Floats, tolerance: float) -> Iterator[tuple[Floats, Report]]:
    """One basis serves all the times within a span that lie near enough to its end."""
    now, error, done, mass = 0.0, 0.0, 0, float(law.sum())
    longest, failures, shift, system = math.inf, 0, 0.0, None
    while done < len(times):
        if times[done] == now:
            yield law, Report("krylov", error_bound=error)
            done += 1
            continue
        ahead = times[done:] - now
        due = ahead[ahead <= min(longest, 32 * ahead[0])]
        spans = due if len(due) else np.array([longest])
        wanted = 2.0 ** round(math.log2(spans[-1] / _SHIFTS_PER_SPAN))
        if system is None or not wanted / 2 <= shift <= wanted * 2:
            system = None  # Frees the old factors before the new ones are made.
            shift, system = wanted, Transient(rates, np.full(len(law), 1 / wanted))
        allowed = max(tolerance * max(spans[-1] / times[-1], 1 / len(times)) / 4, _SMALLEST_ERROR)
        found = _project(system, shift, law, spans, allowed)
        if found is None:
            longest, failures = spans[-1] / 4, failures + 1
            if failures > _MOST_FAILURES or now + longest == now:
                raise JobError(f"The evolution did not converge after time {now:g}.", time=now)
            continue
        basis, coordinates, estimate = found
        error, failures = error + estimate, 0
        for point in coordinates:
            law = np.maximum(point @ basis, 0)
            law *= mass / law.sum()
            if len(due):
                yield law, Report("krylov", error_bound=error)
        done += len(due)
        now = float(times[done - 1]) if len(due) else now + longest
        longest *= 2 if len(basis) <= _LARGEST_BASIS * 3 // 4 else 1.05


def _project(
    system: Transient, shift: float, law: Floats, spans: Floats, allowed: float
) -> tuple[Floats, Floats, float] | None:
    """A basis, the coordinates of the law after each span, and an estimate of the error; None without convergence."""
    basis, hessenberg = np.empty((_LARGEST_BASIS + 1, len(law))), np.zeros((_LARGEST_BASIS + 1, _LARGEST_BASIS))
    length = float(np.linalg.norm(law))
    basis[0] = law / length
    sums, earlier, solver_error = np.zeros(_LARGEST_BASIS), np.zeros((len(spans), 0)), 0.0
    for size in range(1, _LARGEST_BASIS + 1):
        solved = system.solve_left(basis[size - 1] / shift)
        vector, solver_error = solved.values, max(solver_error, solved.report.error_bound or 0.0)
        sums[size - 1] = basis[size - 1].sum()
        for _ in range(2):
            overlap = basis[:size] @ vector
            vector = vector - overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        hessenberg[size, size - 1] = rest = np.linalg.norm(vector)
        if (exhausted := rest < 1e-15) or size % _CHECKED_EVERY == 0:
            coordinates = length * _small_evolution(hessenberg[:size, :size], spans / shift)
            change = coordinates - np.pad(earlier, ((0, 0), (0, size - earlier.shape[1])))
            with np.errstate(all="ignore"):
                # Two bases that both lose the mass would agree on nothing but zero.
                leak = np.abs(coordinates @ sums[:size] - law.sum()).max()
                doubtful = change[[np.abs(change).sum(axis=1).argmax(), -1]]
                estimate = leak + (0.0 if exhausted else np.abs(doubtful @ basis[:size]).sum(axis=1).max())
            if estimate <= allowed + _SHIFTS_PER_SPAN * solver_error:
                return basis[:size], coordinates, float(estimate + _SHIFTS_PER_SPAN * solver_error)
            if exhausted:
                return None
            earlier = coordinates
        basis[size] = vector / rest
    return None


def _small_evolution(resolvent: Floats, spans: Floats) -> Floats:
    """exp(span (1 − 1/resolvent)) e₁ for each span.

    The fast modes make 1/resolvent huge, and its exponential would then blur the slow ones. So the modes that die
    within the shortest span are split off first, by an ordered Schur form.
    """
    alive = spans[0] / (spans[0] + 80)
    form, vectors, slow = linalg.schur(resolvent, output="complex", sort=lambda z: abs(z) > alive / 8)
    start = vectors[0].conj()
    if slow == 0:
        return np.zeros((len(spans), len(resolvent)))
    if slow < len(resolvent):
        coupling = linalg.solve_sylvester(form[:slow, :slow], -form[slow:, slow:], form[:slow, slow:])
        start = start[:slow] + coupling @ start[slow:]
    generator = np.eye(slow) - linalg.solve_triangular(form[:slow, :slow], np.eye(slow))
    with np.errstate(all="ignore"):
        moved = np.array([linalg.expm(span * generator) @ start for span in spans])
        coordinates: Floats = (moved @ vectors[:, :slow].T).real
    return coordinates
