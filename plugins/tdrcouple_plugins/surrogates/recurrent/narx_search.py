"""Fits NARX models by least squares, and chooses their terms by cross-validated free-running error.

Plain least squares minimises the error of one step, which says little of a resonance. Filtering the equation by
the inverse of its autoregressive part makes it nearly the error of the free-running output (Steiglitz and McBride,
IEEE Trans. Autom. Control 10, 1965). Each run is then reduced to a triangle by QR, so that the fits over many runs,
polynomials and folds cost nothing that grows with the length of a history.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np
import scipy

from tdrcouple.plugin import Array
from tdrcouple.surrogates import peak_error
from tdrcouple_plugins.surrogates.recurrent.narx import Monomial, Narx, NarxTerms, basis
from tdrcouple_plugins.surrogates.recurrent.runs import ACCURATE, CLEAR_GAIN, Histories
from tdrcouple_plugins.surrogates.recurrent.signals import Signal, load_signals, nonlinear_signals

_LAGS = (2, 3, 4, 5, 7, 9, 13)  # m modes of vibration need 2m + 1
_SIZES = (1, 2, 3, 4, 6, 8, 11, 15, 21)  # of the polynomial in the variables
_FOLDS = 4
_MOST_UNKNOWNS = 400  # keeps one fit to some hundredths of a second
_MOST_ROUNDS = 7  # each adds at most one nonlinear signal
_SCREENING_RUNS = 4
_SHORTLIST = 3  # the signals that are tried free-running in a round
_INSTABILITY_WEIGHT = 30  # a model that is unstable at 3% of the probes must be twice as accurate
_NONLINEAR_GAIN = 0.75  # a linear model extrapolates best, and one of many signals often gains a tenth by chance
_RANK_TOLERANCE = 1e-11  # of columns scaled to unit length: well above rounding, well below any term that matters


@dataclass(frozen=True)
class _Structure:
    terms: NarxTerms
    size: int
    filtered: bool = True


def best_narx(runs: Histories) -> tuple[Narx, float]:
    """The best model that a search by one choice at a time finds, and its error on unseen runs."""
    search = _StructureSearch(runs)
    for _ in range(_MOST_ROUNDS):
        before = search.best
        search.vary_lags()
        search.vary_form()
        search.add_signal()
        if search.best == before or search.error < ACCURATE:
            break
    search.vary_form()
    return search.model(), search.error


class _StructureSearch:
    def __init__(self, runs: Histories) -> None:
        self._runs = runs
        self._loads = load_signals(runs.loads.shape[1])
        self._signals = nonlinear_signals(runs)
        self._folds = np.arange(len(runs)) % _FOLDS
        variables = runs.parameters
        normals = np.random.default_rng(0).standard_normal((200, variables.shape[1]))
        self._probes = variables.mean(axis=0) + 1.5 * variables.std(axis=0) * normals
        self._largest = len(runs) - int((self._folds == 0).sum()) if runs.parameters.shape[1] else 1
        self._filters: dict[NarxTerms, list[Array]] = {}
        self._triangles: dict[tuple[NarxTerms, bool], Array] = {}
        self._errors: dict[_Structure, float] = {}
        size = min(1 + runs.parameters.shape[1], self._largest)
        self.best = _Structure(NarxTerms(_LAGS[0], self._loads, offset=True), size)
        self._monomials: tuple[Monomial, ...] = ((), *((i,) for i in range(size - 1)))

    @property
    def error(self) -> float:
        return self._validated(self.best)

    def model(self) -> Narx:
        monomials = self._monomials[: self.best.size]
        coefficients, _ = _solve(self._reduced(self.best), basis(monomials, self._runs.parameters))
        return Narx(self.best.terms, monomials, coefficients)

    def vary_lags(self) -> None:
        for lags in _LAGS:
            for offset in (False, True):
                if 4 * lags < self._runs.response.shape[1]:
                    self._try(replace(self.best, terms=replace(self.best.terms, lags=lags, offset=offset)))

    def vary_form(self) -> None:
        self._try(replace(self.best, filtered=not self.best.filtered))
        if self._largest == 1 or self.error < ACCURATE:
            return
        kept = self.best, self._monomials, self._errors
        error, triangles = self.error, self._reduced(self.best)
        most = min(self._largest, _SIZES[-1], max(_MOST_UNKNOWNS // triangles.shape[1], 1))
        self._monomials, self._errors = _ranked_monomials(triangles, self._runs.parameters, most), {}
        self.best = replace(self.best, size=1)
        for size in sorted({min(size, len(self._monomials)) for size in _SIZES}):
            self._try(replace(self.best, size=size))
        if self.error > error:
            self.best, self._monomials, self._errors = kept

    def add_signal(self) -> None:
        """Shortlists signals by how well they fit single runs, which needs no polynomial in the variables."""
        if self.error < ACCURATE:
            return
        start = self.best
        unused = [signal for signal in self._signals if signal not in start.terms.signals]
        # A missing nonlinearity misleads the choice of lags, so those of a single oscillator are always tried too.
        # It also hides the effect of the variables, so a polynomial that has lost them is tried with them again.
        sizes = sorted({start.size, max(start.size, min(1 + self._runs.parameters.shape[1], len(self._monomials)))})
        for lags in sorted({3, start.terms.lags}):
            terms = replace(start.terms, lags=lags, offset=True)
            for i in np.argsort(self._residuals_with(terms, unused), kind="stable")[:_SHORTLIST]:
                choice = replace(start, terms=replace(terms, signals=(*terms.signals, unused[i])))
                # While terms are missing, filtering often ends in an unstable model.
                for size, filtered in product(sizes, (False, True)):
                    self._try(replace(choice, size=size, filtered=filtered), start)

    def _residuals_with(self, terms: NarxTerms, signals: list[Signal]) -> Array:
        totals, runs = np.zeros(len(signals)), self._runs
        for run in np.argsort(-np.ptp(runs.response, axis=1))[:_SCREENING_RUNS]:
            loads, y = runs.loads[run], runs.response[run]
            known = np.linalg.qr(terms.regressors(loads, y).T)[0]
            left = y - known @ (y @ known)
            for i, signal in enumerate(signals):
                new = NarxTerms(terms.lags, (signal,), False).regressors(loads, y)[terms.lags : 2 * terms.lags].T
                totals[i] += np.square(least_squares(new - known @ (known.T @ new), left)[1]).sum()
        return totals

    def _try(self, choice: _Structure, parent: _Structure | None = None) -> None:
        if self.error < ACCURATE or choice.size * choice.terms.lags * (len(choice.terms.signals) + 2) > _MOST_UNKNOWNS:
            return
        parent = parent or self.best
        gain = _NONLINEAR_GAIN if choice.terms.feedback and not parent.terms.feedback else CLEAR_GAIN
        if self._validated(choice) < min(self.error, gain * self._validated(parent)):
            self.best = choice

    def _validated(self, choice: _Structure) -> float:
        if choice not in self._errors:
            triangles, values = self._reduced(choice), basis(self._monomials[: choice.size], self._runs.parameters)
            coefficients = np.empty((len(values), triangles.shape[2] - 1))
            probes, unstable = basis(self._monomials[: choice.size], self._probes), []
            for fold in np.unique(self._folds):
                out = self._folds == fold
                solution = _solve(triangles[~out], values[~out])[0]
                coefficients[out] = values[out] @ solution
                unstable.append(choice.terms.unstable(probes @ solution, self._runs.response.shape[1]))
            predicted = choice.terms.simulate(coefficients, self._runs.loads)
            # Spurious poles turn unstable in the variables' tails. So may a structure, hence only a handicap.
            handicap = 1 + min(_INSTABILITY_WEIGHT * float(np.mean(unstable)), 2)
            self._errors[choice] = min(handicap * peak_error(self._runs.response, predicted), 1)
        return self._errors[choice]

    def _reduced(self, choice: _Structure) -> Array:
        """For each run, the triangle R of [regressors, response] = QR."""
        terms, key = choice.terms, (choice.terms, choice.filtered)
        if key not in self._triangles:
            pairs = list(zip(self._runs.loads, self._runs.response, strict=True))
            linear = NarxTerms(terms.lags, tuple(terms.forcing), offset=True)
            if choice.filtered and linear not in self._filters:
                self._filters[linear] = [_prefilter(linear, *pair) for pair in pairs]
            triangles = []
            for run, (loads, y) in enumerate(pairs):
                rows = np.vstack([terms.regressors(loads, y), y])
                rows = _filtered(rows, self._filters[linear][run]) if choice.filtered else rows
                triangles.append(np.linalg.qr(rows.T, mode="r"))
            self._triangles[key] = np.array(triangles)
        return self._triangles[key]


def _prefilter(terms: NarxTerms, loads: Array, y: Array) -> Array:
    """The denominator of a linear model of one run, with its poles moved inside the unit circle."""
    rows = np.vstack([terms.regressors(loads, y), y])
    denominator: Array = np.ones(1)
    for _ in range(3):  # the iteration has all but settled by then
        filtered = _filtered(rows, denominator)
        poles = np.roots(np.append(1, -least_squares(filtered[:-1].T, filtered[-1])[0][: terms.lags]))
        radii = np.maximum(np.abs(poles), 1e-12)
        denominator = np.poly(poles / radii * np.minimum(np.minimum(radii, 1 / radii), 1 - 1 / len(y))).real
    return denominator


def _filtered(rows: Array, denominator: Array) -> Array:
    return scipy.signal.lfilter(
        [1.0], denominator, rows + 1e-100
    )  # a decay to exactly zero would pass through slow subnormals


def least_squares(matrix: Array, target: Array) -> tuple[Array, Array]:
    """The solution and its residuals."""
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths < 1e-50] = np.inf
    fit = scipy.linalg.lstsq(matrix / lengths, target, _RANK_TOLERANCE, check_finite=False, lapack_driver="gelsy")
    solution = fit[0] / lengths
    return solution, target - matrix @ solution


def _solve(triangles: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients (monomials, terms) and the residuals, given the monomials' values in each run."""
    matrix = np.einsum("rm,rij->rimj", values, triangles[:, :, :-1])
    solution, residuals = least_squares(matrix.reshape(triangles[:, :, -1].size, -1), triangles[:, :, -1].ravel())
    return solution.reshape(values.shape[1], -1), residuals


def _ranked_monomials(triangles: Array, parameters: Array, count: int) -> tuple[Monomial, ...]:
    """Forward selection, up to the fourth degree. A monomial may follow once all its divisors are in."""
    chosen: tuple[Monomial, ...] = ((),)
    variables = range(parameters.shape[1])
    every = [monomial for degree in range(1, 5) for monomial in combinations_with_replacement(variables, degree)]
    while len(chosen) < count:
        allowed = [m for m in every if m not in chosen and all(m[:i] + m[i + 1 :] in chosen for i in range(len(m)))]
        if not allowed:
            break
        values, new = basis(chosen, parameters), basis(tuple(allowed), parameters)
        new -= values @ np.linalg.lstsq(values, new)[0]
        residuals = _solve(triangles, values)[1]
        matrices = ((column[:, None, None] * triangles[:, :, :-1]).reshape(len(residuals), -1) for column in new.T)
        left = [np.square(least_squares(matrix, residuals)[1]).sum() for matrix in matrices]
        chosen += (allowed[int(np.argmin(left))],)
    return chosen
