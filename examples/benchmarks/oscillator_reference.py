"""The true pf of examples/oscillator.toml, without tdrcouple.

The response at each time is linear in the noise, so each time's failure is a half-space. Sampling the half-spaces
in proportion to their probabilities gives their union to a fraction of a percent (Au and Beck, Probabilistic
Engineering Mechanics 16, 2001).
"""

import numpy as np
from scipy import signal, stats

OMEGA, ZETA, STEP, LIMIT = 2 * np.pi, 0.05, 0.01, 2.07


def first_passage(end: float, samples: int, rng: np.random.Generator) -> tuple[float, float]:
    """pf on the nodes of the noise, and its standard error."""
    times = np.arange(round(end / STEP) + 1) * STEP
    system = [np.sqrt(2 * np.pi / STEP)], [1, 2 * ZETA * OMEGA, OMEGA**2]
    first, later = (signal.lsim(system, np.eye(1, len(times), node)[0], times)[1] for node in (0, 1))
    lags = np.arange(1, len(times))[:, None] - np.arange(len(times)) + 1
    gains = np.column_stack([first[1:], later[lags[:, 1:].clip(0)]])  # (times after the start, noise)
    stds = np.linalg.norm(gains, axis=1)
    tails = stats.norm.sf(LIMIT / stds)
    estimates = []
    for _ in range(samples // 1000):
        nodes = rng.choice(len(tails), 1000, p=tails / tails.sum())
        normal, noise = gains[nodes] / stds[nodes, None], rng.standard_normal((1000, len(times)))
        beyond = stats.norm.isf(tails[nodes] * (1 - rng.random(1000)))
        noise += (beyond - (noise * normal).sum(axis=1))[:, None] * normal
        estimates.extend(2 * tails.sum() / (np.abs(noise @ gains.T) >= LIMIT * (1 - 1e-12)).sum(axis=1))
    return float(np.mean(estimates)), float(stats.sem(estimates))


if __name__ == "__main__":
    for end in (10, 15, 20):
        print("t = {}: {:.4g} ± {:.1g}".format(end, *first_passage(end, 50_000, np.random.default_rng(end))))
