"""The true answers of the studies in this folder, by quadrature. It does not use tdrcouple."""

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq, minimize
from scipy.special import ndtr, ndtri

Z = np.linspace(-8, 8, 801)
WEIGHTS = stats.norm.pdf(Z) * (Z[1] - Z[0])


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.hypot(1, cov))


def nodes(mean, cov):
    """Of a lognormal variable, for WEIGHTS."""
    return mean / np.hypot(1, cov) * np.exp(np.sqrt(np.log1p(cov**2)) * Z)


def gumbel(mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def pipe():
    """Each year's pressure meets the wall at that year's end."""

    def beta(wall):
        left = wall - (0.08 + 0.02 * Z[::4, None, None]).clip(0) * np.arange(1, 31)
        alive = gumbel(10, 0.1).cdf(nodes(450, 0.06)[::4, None] * 2 * left / (600 - wall)).prod(axis=-1)
        return -ndtri(16 * WEIGHTS[::4] @ (1 - alive) @ WEIGHTS[::4])

    return brentq(lambda wall: beta(wall) - 3.3, 10, 20)


def strut():
    def reserves(sizes):
        d, w = sizes
        weakest = np.minimum(nodes(0.36, 0.07)[:, None] * np.pi * d * w, np.pi**3 * nodes(205, 0.05) * d**3 * w / 72e6)
        return [-ndtri(WEIGHTS @ (1 - gumbel(150, 0.2).cdf(weakest) ** 20) @ WEIGHTS) - 3.5, 30 * w - d]

    return minimize(np.prod, [120, 4.5], constraints={"type": "ineq", "fun": reserves}, tol=1e-9).x


def allowance():
    """The loss only grows, and the last year is the worst."""

    def beta(plate):
        spare = plate - np.sqrt(40 / nodes(1, 0.1))
        before, after = (WEIGHTS @ stats.gamma.sf(spare, 0.06 * t / 0.15, scale=0.15) for t in (24, 25))
        return -ndtri((after - before) / (1 - before))

    return brentq(lambda plate: beta(plate) - 3.7, 9, 14)


def levee():
    """Floods that overtop are a thinned Poisson process."""
    times, found = np.linspace(0, 40, 401), []
    for crest in (4, 5, 6, 7):
        over = lognormal(500, 0.4).sf(6 * (crest - 0.01 * times) ** (1 / 0.6) / nodes(0.035, 0.15)[:, None])
        found.append(WEIGHTS @ -np.expm1(-0.7 * np.trapezoid(over, times)))
    return found


def pitting():
    k, weights, times = nodes(0.15, 0.5), WEIGHTS, []
    for t in range(40):
        before, after = (weights @ ndtr((7 - k * each**0.8) / 0.4) for each in (t, t + 1))
        if 1 - after / before > 5e-4:
            weights, times = weights * np.exp(-((k * t**0.8 / 3.5) ** 2)), [*times, t]
    return times


def liner():
    ages = np.linspace(1e-6, 12, 12001)
    pf = WEIGHTS @ lognormal(0.7, 0.3).sf(10 / nodes(1, 0.15)[:, None] ** 1.5 / ages**1.2)
    return ages[1:][((2 + 28 * pf[1:]) / cumulative_trapezoid(1 - pf, ages)).argmin()]


def tank():
    """The walls only thin, so the last time decides."""

    def thickness(pressure, power, wear):
        def pf(wall):
            left = (wall - wear * nodes(0.07, 0.35)[:, None] * 25).clip(0)
            return WEIGHTS @ gumbel(1, 0.15).sf(nodes(320, 0.08) * left**power / pressure) @ WEIGHTS

        return brentq(lambda wall: -ndtri(pf(wall)) - 3.2, 8, 30)

    return thickness(1500, 1, 1), thickness(30000, 2, 1.5)


def rope():
    """A month's peak meets the rope as it is at that month's end."""
    ages = np.arange(181) / 12
    strength = nodes(3, 0.08)[::4, None] / (1 + nodes(0.02, 0.3)[::4, None, None] * ages**1.5)
    alive = np.einsum("i,j,ijk", *[4 * WEIGHTS[::4]] * 2, gumbel(1, 0.12).cdf(strength[..., 1:]).cumprod(axis=-1))
    return ages[1:][((100 - 99 * alive) / cumulative_trapezoid([1, *alive], ages)).argmin()]


def weld():
    first, rate, weights, times = nodes(0.3, 0.5)[:, None], nodes(0.09, 0.3), np.outer(WEIGHTS, WEIGHTS), []
    for t in range(30):
        before, after = (weights[first * np.exp(rate * each) < 20].sum() for each in (t, t + 1))
        if 1 - after / before > ndtr(-3.1):
            weights, times = weights * 9 / (9 + np.square(first * np.exp(rate * t))), [*times, t]
    return times


if __name__ == "__main__":
    for answer in (pipe, strut, allowance, levee, pitting, liner, tank, rope, weld):
        print(answer.__name__, answer())
