"""Writes reference.toml: the true pf of the harder problems, computed without tdrcouple.

Each problem fails when a load exceeds a capacity that depends only on the random variables. The running
maximum of the load is simulated on a fine grid, and the capacity's distribution is applied to it. The two
problems that are too rare for that use Rice's formula, whose crossings are independent at such levels.
"""

from pathlib import Path

import numpy as np
from scipy import signal, special, stats

STEP = 0.02  # in correlation lengths; the grid then misses less than 0.1% of pf
rng = np.random.default_rng(1)


def unit_paths(count, end, length, step):
    """White noise smoothed by a Gaussian window has the correlation exp(-(tau / length)**2)."""
    lags = np.arange(-round(3 * length / step), round(3 * length / step) + 1) * step
    window = np.exp(-2 * (lags / length) ** 2)
    noise = rng.standard_normal((count, round(end / step) + len(lags)), dtype=np.float32)
    return signal.fftconvolve(noise, (window / np.linalg.norm(window)).astype(np.float32)[None], "valid", axes=1)


def maxima(load, report, step, count):
    nodes = np.round(np.array(report) / step).astype(int)
    return np.vstack([np.maximum.accumulate(load(2000), axis=1)[:, nodes] for _ in range(count // 2000)])


def lognormal(mean, cov, size):
    return mean / np.sqrt(1 + cov**2) * np.exp(np.sqrt(np.log1p(cov**2)) * rng.standard_normal(size))


def exceedance(peaks, capacity):
    """pf at each time, and its relative standard error from both samples."""
    by_path = np.searchsorted(np.sort(capacity), peaks) / len(capacity)
    by_capacity = 1 - np.searchsorted(np.sort(peaks[:, 0]), capacity) / len(peaks)
    variance = by_path[:, 0].var() / len(peaks) + by_capacity.var() / len(capacity)
    return by_path.mean(axis=0), np.sqrt(variance) / by_path[:, 0].mean()


def rice(median, log_std, mean, std, report, loss=0.0):
    """A load of correlation exp(-tau**2) against a lognormal capacity that shrinks by `loss` a unit of time."""
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    pf = []
    for end in report:
        t = np.linspace(0, end, 2001)
        capacity = median * np.exp(log_std * z[:, None])
        level, drift = (capacity * (1 - loss * t) - mean) / std, -capacity * loss / std / np.sqrt(2)
        rate = np.sqrt(2) * stats.norm.pdf(level) * (stats.norm.pdf(drift) - drift * stats.norm.sf(drift))
        pf.append(weights @ -np.expm1(stats.norm.logcdf(level[:, 0]) - np.trapezoid(rate, t)) / weights.sum())
    return np.array(pf), 0.002


def references():
    size, report = 30_000_000, [2, 5, 10]
    peaks = maxima(lambda count: unit_paths(count, 10, 1, STEP), report, STEP, 6_000_000).astype(float)
    a, b = rng.standard_normal((2, size))
    yield "nonlinear", exceedance(5 + peaks, np.cbrt(900 * (2 + np.sin(1.5 * b)) * np.exp(-0.4 * a)))
    branches = np.minimum(4.5 + 0.1 * (a - b) ** 2 - np.abs(a + b) / np.sqrt(2), 6.4 - np.abs(a - b))
    yield "four_regions", exceedance(0.5 * peaks, branches)
    variance = np.log1p(0.04**2) + np.log1p(0.02**2)
    yield "rare", rice(4000 * np.exp(-variance / 2), np.sqrt(variance), 1700, 330, [5, 10, 20], loss=0.004)
    flexibility = sum(1 / lognormal(100 + 10 * i, 0.15, size // 3) for i in range(1, 20))
    yield "twenty_inputs", exceedance(100 + 6 * peaks, 13.5 / flexibility)
    yield "two_processes", exceedance(maxima(two_loads, report, STEP, 3_000_000), lognormal(95, 0.12, size))
    width, strength = np.log1p(0.03**2), np.log1p(0.05**2)
    yield "long", rice(240 * np.exp(-width - strength / 2), np.sqrt(4 * width + strength), 100, 25, [20, 100, 500])
    capacity = np.minimum(205 * lognormal(1, 0.1, size), 100 + 95 * lognormal(1, 0.1, size))
    yield "kinked", exceedance(100 + 20 * peaks, capacity)
    yield "rounded", exceedance(50 + 10 * peaks, 0.4605 * lognormal(210, 0.05, size) * (1 + 0.03 * a) ** 3)


def two_loads(count):
    scale = 2.5 * np.sqrt(6) / np.pi
    wind = 10 - scale * (np.euler_gamma + np.log(-special.log_ndtr(unit_paths(count, 10, 0.5, STEP).astype(float))))
    return 0.06 * wind**2 + 25 + 5 * unit_paths(count, 10, 2, STEP)


if __name__ == "__main__":
    lines = ["# Written by references.py. `accuracy` is the relative standard error at the first time."]
    for name, (pf, accuracy) in references():
        lines += ["", f"[{name}]", f"pf = [{', '.join(f'{p:.4e}' for p in pf)}]", f"accuracy = {accuracy:.4f}"]
    Path(__file__).with_name("reference.toml").write_text("\n".join(lines) + "\n")
