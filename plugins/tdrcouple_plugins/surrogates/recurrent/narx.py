"""A nonlinear autoregressive model with exogenous inputs (NARX; Billings, Nonlinear System Identification, 2013).

    y[n] = Σₖ aₖ y[n−1−k] + Σⱼₖ bⱼₖ fⱼ[n−1−k] + Σⱼₖ cⱼₖ gⱼ[n−k] + d + start[n],    k = 0 … lags − 1

The signals f read the response, and the signals g only the loads. Everything is zero before n = 0; `start`, which
lasts for `lags` steps and is linear in the first loads, stands for the initial state. Every coefficient is a
polynomial in the random variables.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from tdrcouple.plugin import Array
from tdrcouple_plugins.surrogates.recurrent.signals import Signal

Monomial = tuple[int, ...]
"""The variables that are multiplied: (0, 0, 2) is p₀²p₂."""

_FEW_PATHS = 200  # below this, filtering path by path beats stepping all paths together


@dataclass(frozen=True)
class NarxTerms:
    """The terms of the equation, in the order a, b, c, start, d."""

    lags: int
    signals: tuple[Signal, ...]
    offset: bool
    """Whether there is a response without any load: a constant force, or an initial state."""

    @property
    def feedback(self) -> list[Signal]:
        return [signal for signal in self.signals if signal.feedback]

    @property
    def forcing(self) -> list[Signal]:
        return [signal for signal in self.signals if not signal.feedback]

    def regressors(self, loads: Array, y: Array) -> Array:
        """(terms, times) for one run, from its true response."""
        known = (y, np.diff(y, prepend=y[0]), loads, np.arange(len(y)))
        impulse = np.eye(1, len(y))[0]
        series = [(y, 1), *((signal.function(*known), int(signal.feedback)) for signal in self.feedback + self.forcing)]
        series += [(impulse * first, 0) for first in [*loads[:, 0], *[1.0] * self.offset]]
        rows = np.zeros((len(series) * self.lags + self.offset, len(y)))
        for i, (values, delay) in enumerate(series):
            for k in range(self.lags):
                rows[i * self.lags + k, k + delay :] = values[: len(y) - k - delay]
        rows[len(series) * self.lags :] = 1
        return rows

    def simulate(self, coefficients: Array, loads: Array) -> Array:
        """The free-running response (paths, times), for each path's coefficients (paths, terms).

        A model with an unstable pole gives NaN, however slowly it grows.
        """
        blocks = coefficients[:, : coefficients.shape[1] - self.offset].reshape(len(loads), -1, self.lags)
        closed = 1 + len(self.feedback)
        with np.errstate(all="ignore"):
            drive = self._drive(blocks[:, closed:], loads)
            if self.offset:
                drive += coefficients[:, -1:]
            if self.feedback or len(loads) >= _FEW_PATHS:
                y = self._step(blocks[:, :closed], loads, drive)
            else:
                pairs = zip(blocks[:, 0], drive, strict=True)
                y = np.array([scipy.signal.lfilter([1.0], np.append(1, -a), x) for a, x in pairs])
        y[self.unstable(coefficients, loads.shape[2])] = np.nan
        return y

    def unstable(self, coefficients: Array, steps: int) -> Array:
        """The Schur–Cohn test of whether a free motion grows by a tenth in so many steps, as no integrator's does.

        A nonlinear model is linearised over the range of its runs, not at rest, where a buckled beam is unstable.
        """
        in_y, in_v = np.transpose([(1.0, 0.0), *(signal.slopes for signal in self.feedback)])
        blocks = coefficients[:, : len(in_y) * self.lags].reshape(len(coefficients), -1, self.lags)
        a = np.pad((in_y + in_v) @ blocks, ((0, 0), (0, 1))) - np.pad(in_v @ blocks, ((0, 0), (1, 0)))
        a /= 1.1 ** (np.arange(1, self.lags + 2) / steps)
        stable = np.ones(len(a), dtype=bool)
        with np.errstate(all="ignore"):
            while a.shape[1]:
                last, a = a[:, -1:], a[:, :-1]
                stable &= np.abs(last[:, 0]) < 1
                a = (a + last * a[:, ::-1]) / (1 - last**2)
        return ~stable

    def _drive(self, blocks: Array, loads: Array) -> Array:
        """The terms that do not depend on the response."""
        paths, _, times = loads.shape
        drive, padded = np.zeros((paths, times)), np.zeros((paths, times + self.lags - 1))
        windows = np.lib.stride_tricks.sliding_window_view(padded, times, axis=1)[:, ::-1]
        for i, signal in enumerate(self.forcing):
            padded[:, self.lags - 1 :] = signal.function(None, None, loads.swapaxes(0, 1), np.arange(times))
            drive += np.einsum("pk,pkt->pt", blocks[:, i], windows)
        first = np.column_stack([loads[:, :, 0], np.ones((paths, int(self.offset)))])
        drive[:, : self.lags] += np.einsum("pi,pik->pk", first, blocks[:, len(self.forcing) :, :times])
        return drive

    def _step(self, blocks: Array, loads: Array, drive: Array) -> Array:
        """All paths together, with the past in a ring that stays in the cache."""
        feedback, y = self.feedback, np.ascontiguousarray(drive.T)
        u = np.ascontiguousarray(loads.T) if feedback else loads.T
        weights = np.ascontiguousarray(np.tile(blocks.T[::-1], (2, 1, 1)))
        past = np.zeros(blocks.T.shape)
        for n, t in enumerate(np.arange(len(y))):
            slot = n % self.lags
            y[n] += np.einsum("ksp,ksp->p", weights[self.lags - slot : 2 * self.lags - slot], past)
            past[slot, 0] = y[n]
            if feedback:
                v = y[n] - y[max(n - 1, 0)]
                for i, signal in enumerate(feedback, 1):
                    past[slot, i] = signal.function(y[n], v, u[n], t)
        return y.T


@dataclass(frozen=True)
class Narx:
    terms: NarxTerms
    monomials: tuple[Monomial, ...]
    coefficients: Array
    """(monomials, terms)"""

    @property
    def linear(self) -> bool:
        """Whether it is linear in the response, so that its poles decide its stability."""
        return not self.terms.feedback

    def predict(self, loads: Array, parameters: Array) -> Array:
        return self.terms.simulate(basis(self.monomials, parameters) @ self.coefficients, loads)

    def __str__(self) -> str:
        names = ", ".join(["y", *(signal.name for signal in self.terms.signals)])
        return f"NARX in {names} with {self.terms.lags} lags and {len(self.monomials)} terms in the variables"


def basis(monomials: tuple[Monomial, ...], parameters: Array) -> Array:
    """(paths, monomials)"""
    return np.column_stack([parameters[:, list(monomial)].prod(axis=1) for monomial in monomials])
