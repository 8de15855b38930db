"""Finding the trend and the seasons of a record.

A correlated process wanders, and ordinary regression takes that for a trend or a season. So a term is kept only
if it stands out from the spectrum of the residuals at the frequencies beside its own (an F test).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage, optimize, stats

from tdrcouple.basics.arrays import Array
from tdrcouple.fitting.marginal import RARE
from tdrcouple.fitting.pattern import Pattern

_MOST_WAVES = 10
_HARMONICS = (2, 3, 4, 5, 6)
_FEWEST_CYCLES = 1.9
_NEIGHBOURS = (4, 24)  # the fewest and the most
_NEGLIGIBLE = 2e-3  # of the residual variance


def find_pattern(
    t: Array, values: Array, *, trend: bool | None, given: Sequence[float], likely: Sequence[float], search: bool
) -> Pattern:
    """`t` has even steps from 0, and NaN is a gap. `given` periods are kept, and `likely` ones are tested."""
    record = _Record(t, values)
    pattern = Pattern(trend is not False, tuple(given))
    for _ in range(_MOST_WAVES):
        harmonics = [period / k for period in pattern.periods for k in _HARMONICS]
        known = [each for each in (*likely, *harmonics) if record.resolves(each, pattern, cycles=0.95)]
        before, peak = record.residuals(pattern), record.highest_peak(pattern) if search else None
        gains = {each: record.gain(before, each) for each in known}
        # A period that is known beforehand is taken in place of a peak that it explains.
        if peak and record.gain(before, peak) > 1.1 * max(gains.values(), default=0):
            gains[peak] = np.inf
        for period in sorted(gains, key=lambda each: -gains[each])[:4]:
            if record.chance(pattern, pattern.with_wave(period), period) < RARE / (len(t) / 2 if period == peak else 1):
                pattern = replace(pattern.with_wave(period), estimated=pattern.estimated + (period,) * (period == peak))
                break
        else:
            break
    if trend is None and record.chance(replace(pattern, trend=False), pattern, np.inf) > RARE:
        pattern = replace(pattern, trend=False)
    known_values = np.isfinite(values)
    return pattern.fitted(t[known_values], values[known_values])


class _Record:
    def __init__(self, t: Array, values: Array) -> None:
        self._known = np.isfinite(values)
        self._t, self._values = t[self._known], values[self._known] - np.nanmean(values)
        self._step, self._span = t[1], t[1] * len(t)

    def residuals(self, pattern: Pattern) -> Array:
        return self._values - pattern.fitted(self._t, self._values)(self._t)

    def gain(self, residuals: Array, period: float) -> float:
        """The sum of squares that a wave would explain."""
        return float(np.square(Pattern(periods=(period,)).fitted(self._t, residuals)(self._t)).sum())

    def resolves(self, period: float, pattern: Pattern, cycles: float) -> bool:
        distinct = all(abs(1 / period - 1 / other) * self._span > 0.9 for other in pattern.periods)
        return distinct and 2.05 * self._step < period < self._span / cycles

    def highest_peak(self, pattern: Pattern) -> float | None:
        power = self._periodogram(self.residuals(pattern), padding=4)
        first = int(4 * _FEWEST_CYCLES)
        cycles = (first + power[first:].argmax()) / 4
        best = optimize.minimize_scalar(
            lambda shift: np.square(self.residuals(pattern.with_wave(self._span / (cycles + shift)))).sum(),
            bounds=(-0.3, 0.3),
            options={"xatol": 1e-4},
        )
        period = float(f"{self._span / (cycles + best.x):.{5 + int(np.log10(cycles))}g}")
        return period if self.resolves(period, pattern, _FEWEST_CYCLES) else None

    def chance(self, without: Pattern, pattern: Pattern, period: float) -> float:
        """How likely a process with no such term is to show one as large."""
        residuals = self.residuals(pattern)
        gain = np.square(self.residuals(without)).sum() - np.square(residuals).sum()
        if gain <= max(_NEGLIGIBLE * np.square(residuals).sum(), 1e-12 * np.square(self._values).sum()):
            return 1.0
        for harmonic in (period / 2, period / 3):  # they would hide the wave that they belong to
            pattern = pattern.with_wave(harmonic) if self.resolves(harmonic, pattern, cycles=1) else pattern
        power = self._periodogram(self.residuals(pattern), padding=1) / gain + 1e-30
        cycles = np.arange(len(power))
        emptied = [np.abs(cycles - self._span / each) < 0.75 for each in (np.inf, *pattern.periods)]
        others = cycles[~np.any(emptied, axis=0)]
        # On a slope or a peak of the spectrum, only the nearest frequencies tell its height.
        if len(others) < _NEIGHBOURS[0]:
            return 1.0
        smooth = ndimage.median_filter(power[others], 5)
        width = int(np.clip(smooth.sum() ** 2 / np.square(smooth).sum() / 1.5, *_NEIGHBOURS))
        nearest = power[others[np.argsort(np.abs(others - self._span / period))[:width]]]
        if nearest[:6].mean() > 2.5 * nearest.mean():
            nearest = nearest[:6]
        terms = 1 if period == np.inf else 2
        return float(stats.f.sf(1 / terms / nearest.mean(), terms, 2 * len(nearest)))

    def _periodogram(self, residuals: Array, padding: int) -> Array:
        filled = np.zeros(len(self._known))
        filled[self._known] = residuals
        return np.abs(fft.rfft(filled, padding * len(filled))) ** 2 / len(residuals)
