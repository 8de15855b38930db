"""What the result shows of the checks: predicted against true peaks, and one history near failure from both."""

from typing import Any

import numpy as np

from tdrcouple_plugins.methods.active_learning.transient.generation import Generation
from tdrcouple_plugins.methods.active_learning.transient.transient_model import TransientModel

_NODES_SHOWN = 800  # about two for each pixel of a chart


def check_details(model: TransientModel, generation: Generation) -> dict[str, Any]:
    """An output's peak is its value when the mode that reads it is nearest to failure."""
    problem, stride, runs = model.problem, model.runs.stride, generation.answered
    true, predicted = (model.runs.surrogate.histories(runs, each) for each in (1, stride))
    predicted |= generation.fit.mean(predicted)
    margins = problem.margins(true)[..., : model.grid.reported[-1] + 1]
    nodes = margins.argmin(axis=-1)
    own_nodes = problem.margins(predicted)[..., : model.grid.reported[-1] // stride + 1].argmin(axis=-1)
    distances = np.abs(margins.min(axis=-1) / generation.scatter)
    peaks: list[dict[str, Any]] = []
    history: dict[str, Any] = {}
    shown: set[str] = set()
    for mode in distances.min(axis=1).argsort():
        read = list(problem.modes.values())[mode].condition.names
        for name in sorted(read.intersection(model.runs.surrogate.outputs) - shown):
            shown.add(name)
            peaks += [
                {
                    "run": run + 1,
                    "output": name,
                    "predicted": predicted[name][i, own_nodes[mode, i]],
                    "true": true[name][i, nodes[mode, i]],
                    "failed": bool(margins[mode, i].min() < 0),
                }
                for i, run in enumerate(runs)
            ]
            if not history:
                i = int(distances[mode].argmin())
                first = int(np.clip(nodes[mode, i] // stride - _NODES_SHOWN // 2, 0, None))
                first = max(min(first, predicted[name].shape[1] - _NODES_SHOWN), 0)
                window = slice(first, first + _NODES_SHOWN)
                history = {
                    "run": runs[i] + 1,
                    "output": name,
                    "times": model.grid.times[::stride][window],
                    "true": true[name][i, ::stride][window],
                    "predicted": predicted[name][i, window],
                }
    return {
        "models": {name: _described(each) for name, each in generation.fit.regressors.items()},
        "checks": len(runs),
        "error_over_scatter": generation.misfit,
        "time_nodes": len(model.grid.times),
        "time_step": model.grid.step,
        "surrogate_step": stride * model.grid.step,
        "peaks": peaks,
        "checked_history": history,
    }


def _described(regressor: Any) -> str:
    return regressor.name if type(regressor).__str__ is object.__str__ else str(regressor)
