"""Writes reference.toml: the true pf of the harder problems, computed without tdrcouple.

Each problem fails when a load exceeds a capacity that depends only on the random variables. The running
maximum of the load is simulated on a fine grid, and the capacity's distribution is applied to it. The three
problems that are too rare for that use Rice's formula at each capacity, where crossings are independent.
"""

from pathlib import Path

import numpy as np
from scipy import signal, special, stats

STEP = 0.02  # in correlation lengths; the grid then misses less than 0.1% of pf
REPORT = np.array([2, 5, 10])
RICE_ACCURACY = 0.003
rng = np.random.default_rng(1)
normal = stats.norm


def unit_peaks(count):
    """By each reported time. White noise smoothed by a Gaussian window has the correlation exp(-tau**2)."""
    window = np.exp(-2 * np.linspace(-3, 3, round(6 / STEP) + 1) ** 2)
    nodes = np.round(REPORT / STEP).astype(int)
    noise = rng.standard_normal((count, nodes[-1] + len(window)), dtype=np.float32)
    paths = signal.fftconvolve(noise, (window / np.linalg.norm(window)).astype(np.float32)[None], "valid", axes=1)
    return np.maximum.accumulate(paths, axis=1)[:, nodes].astype(float)


def lognormal(mean, cov, z):
    return mean / np.sqrt(1 + cov**2) * np.exp(np.sqrt(np.log1p(cov**2)) * z)


def exceedance(peaks, capacity, weights=None):
    """pf at each time, and its relative standard error. The capacities are a sample, or nodes with weights."""
    order = np.argsort(capacity)
    below = np.append(0, np.cumsum(np.ones(len(order)) if weights is None else weights[order]))
    by_path = below[np.searchsorted(capacity[order], peaks)] / below[-1]
    variance = by_path[:, 0].var() / len(peaks)
    if weights is None:
        variance += (np.searchsorted(np.sort(peaks[:, 0]), capacity) / len(peaks)).var() / len(capacity)
    return by_path.mean(axis=0), np.sqrt(variance) / by_path[:, 0].mean()


def rice(median, log_std, mean, std, report, loss=0.0):
    """A load of correlation exp(-tau**2) against a lognormal capacity that shrinks by `loss` a unit of time."""
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    pf = []
    for end in report:
        t = np.linspace(0, end, 2001)
        capacity = median * np.exp(log_std * z[:, None])
        level, drift = (capacity * (1 - loss * t) - mean) / std, -capacity * loss / std / np.sqrt(2)
        rate = np.sqrt(2) * normal.pdf(level) * (normal.pdf(drift) - drift * normal.sf(drift))
        pf.append(weights @ -np.expm1(normal.logcdf(level[:, 0]) - np.trapezoid(rate, t)) / weights.sum())
    return np.array(pf), RICE_ACCURACY


def two_processes():
    """Rice's formula along the curve on which wind and traffic together use up the strength."""
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    gust = np.linspace(-6, 9, 30_001)
    pressure = 0.06 * (10 - 2.5 * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-special.log_ndtr(gust)))) ** 2
    traffic = (lognormal(95, 0.12, z)[:, None] - pressure - 25) / 5
    speed = np.hypot(np.gradient(pressure, gust) * np.sqrt(2) / 0.5, 5 * np.sqrt(2) / 2)
    rate = np.trapezoid(normal.pdf(gust) * normal.pdf(traffic) / 5 * speed / np.sqrt(2 * np.pi), gust)
    at_once = np.trapezoid(normal.pdf(gust) * normal.sf(traffic), gust)
    return weights @ (1 - (1 - at_once[:, None]) * np.exp(-rate[:, None] * REPORT)) / weights.sum(), RICE_ACCURACY


def references():
    peaks = np.vstack([unit_peaks(2000) for _ in range(3000)])
    a, b = (each.ravel() for each in np.meshgrid(np.linspace(-8, 8, 2001), np.linspace(-8, 8, 1733)))
    weights = normal.pdf(a) * normal.pdf(b)
    yield "nonlinear", exceedance(5 + peaks, np.cbrt(900 * (2 + np.sin(1.5 * b)) * np.exp(-0.4 * a)), weights)
    branches = np.minimum(4.5 + 0.1 * (a - b) ** 2 - np.abs(a + b) / np.sqrt(2), 6.4 - np.abs(a - b))
    yield "four_regions", exceedance(0.5 * peaks, branches, weights)
    variance = np.log1p(0.04**2) + np.log1p(0.02**2)
    yield "rare", rice(4000 * np.exp(-variance / 2), np.sqrt(variance), 1700, 330, [5, 10, 20], loss=0.004)
    flexibility = sum(1 / lognormal(100 + 10 * i, 0.15, rng.standard_normal(40_000_000)) for i in range(1, 20))
    yield "twenty_inputs", exceedance(100 + 6 * peaks, 13.5 / flexibility)
    yield "two_processes", two_processes()
    width, strength = np.log1p(0.03**2), np.log1p(0.05**2)
    yield "long", rice(240 * np.exp(-width - strength / 2), np.sqrt(4 * width + strength), 100, 25, [20, 100, 500])
    capacity = np.minimum(205 * lognormal(1, 0.1, a), 100 + 95 * lognormal(1, 0.1, b))
    yield "kinked", exceedance(100 + 20 * peaks, capacity, weights)
    yield "rounded", exceedance(50 + 10 * peaks, 0.4605 * lognormal(210, 0.05, b) * (1 + 0.03 * a) ** 3, weights)


if __name__ == "__main__":
    lines = ["# Written by references.py. `accuracy` is the relative standard error at the first time."]
    for name, (pf, accuracy) in references():
        lines += ["", f"[{name}]", f"pf = [{', '.join(f'{p:.4e}' for p in pf)}]", f"accuracy = {accuracy:.4f}"]
    Path(__file__).with_name("reference.toml").write_text("\n".join(lines) + "\n")
