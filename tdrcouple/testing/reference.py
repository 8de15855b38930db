"""Small studies with known answers, one for each kind of solver and input."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from tdrcouple.arrays import Array

_SCATTER = 0.3  # of the load's std: ignoring the variable shows in pf


def reference(history: bool, convex: bool, grid: bool, crashing: bool = False) -> tuple[dict[str, Any], Array | None]:
    """The tables of a study and its true pf. A crashing solver has no answer where the structure fails."""

    def response(X: Array, F: Array) -> Array:
        return np.where(crashing & (level < X + F), np.nan, X + F)

    level, times = (3.0, [20, 40]) if history and not convex else (2.2, [1, 2])
    scatter: Any = {"distribution": "normal", "mean": 0, "std": _SCATTER}
    z, weights = np.polynomial.hermite_e.hermegauss(16)
    u, t, true = level - _SCATTER * z, np.array(times)[:, None], None
    if convex:
        scatter, load = 0.0, {"process": "convex", "center": 0, "radius": 4.0, "correlation": "exp(-tau**2)"}
    elif history:  # independent samples
        load = {"process": "ar", "coefficients": [], "step": 1, "std": 1}
        true = (1 - ndtr(u) ** (t + 1)) @ weights / weights.sum()
    else:  # a wave of random amplitude and phase, which within half a period crosses upwards at most once
        load = {"process": "normal", "mean": 0, "std": 1, "correlation": "cos(tau)"}
        true = (ndtr(-u) + t / (2 * np.pi) * np.exp(-(u**2) / 2)) @ weights / weights.sum()
    tables = {
        "time": {"end": times[-1], "report": times, "step": times[-1] / 40 if grid else None},
        "inputs": {"X": scatter, "F": load},
        "solver": {"adapter": "python", "function": response, "vectorized": True, "history": history},
        "failure": {"overload": f"y > {level}"},
    }
    return tables, true
