"""Which paths to run next, and when to stop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple.surrogates import learn_actively
from tdrcouple_plugins.methods.active_learning.transient.generation import FEWEST_CLOSE
from tdrcouple_plugins.methods.active_learning.transient.transient_model import TransientModel
from tdrcouple_plugins.methods.active_learning.transient.transient_runs import Path, TransientRuns

_CHECKS_SHARE = 0.5  # of the tolerance, for the checks' own interval; sampling and the grid need the rest
_WORTH_A_REFIT = 1.4  # times the width aimed for: below it, twice the checks reach that width
_CHECKS_TO_STOP = 8  # fewer too often miss an error that one path in five has
_NARROWEST_BAND = 0.15  # of the scatter: checks spread this far about the limit also give the error's slope
_NOTABLE_DIVERGENCE = 0.02  # of pf
_RUNS_BEFORE_PLAIN = 16  # if no model fits by then, plain paths at least bound pf, and later fits learn from them too
_RUNS_BEFORE_GIVING_UP = 72  # the fit to 64 runs has then been checked
_TWIN_STEP = 0.05  # standard deviations: another run for the solver, and the same one for the structure

_Known = Callable[[TransientModel, Array], bool]


def check_until_known(models: Sequence[TransientModel], batch: int, roughly: bool = False) -> None:
    """Run checks until each model's pf is known to its tolerance, or the runs give out. The models share their runs.

    `roughly` is for a step of a search: it trusts fewer checks, and makes only a few, since the next step is elsewhere.
    """
    runs, known = models[0].runs, partial(_is_known, 0 if roughly else _CHECKS_TO_STOP)
    checking = _Checking(models, len(runs.paths) + max(_CHECKS_TO_STOP, batch) if roughly else np.inf)
    met = learn_actively(checking, partial(_next_paths, models, known, batch), partial(_all_known, models, known))
    if roughly and not met and runs.runs_left:
        checking.assess()
    for model in models:
        model.update()


class _Checking:
    def __init__(self, models: Sequence[TransientModel], most_runs: float) -> None:
        self._models, self._runs, self._most_runs, self.learn = models, models[0].runs, most_runs, models[0].runs.learn

    @property
    def runs_left(self) -> float:
        return max(0, min(self._runs.runs_left, self._most_runs - len(self._runs.paths)))

    def assess(self) -> list[Array]:
        """Each model's widths. It refits first, if checks have shown the need."""
        widths, fits = [each.widths() for each in self._models], len(self._runs.fits)
        if not fits or any(
            each.max() > _WORTH_A_REFIT * _CHECKS_SHARE * model.tolerance and _was_tried(model)
            for model, each in zip(self._models, widths, strict=True)
        ):
            self._runs.refit()
        return widths if len(self._runs.fits) == fits else [each.widths() for each in self._models]


def _was_tried(model: TransientModel) -> bool:
    return model.generations[-1].is_checked_by(model.generations[-1].checks)


def _is_known(fewest_checks: int, model: TransientModel, widths: Array) -> bool:
    enough = bool(model.generations) and len(model.generations[-1].answered) >= fewest_checks
    return enough and widths.max() <= _CHECKS_SHARE * model.tolerance


def _all_known(models: Sequence[TransientModel], known: _Known, widths: list[Array]) -> bool:
    """The stopping rule: the checks give each pf to their share of its tolerance, and no failed run awaits its twin."""
    return all(map(known, models, widths)) and not _without_twin(models[0].runs)


def _next_paths(models: Sequence[TransientModel], known: _Known, batch: int, widths: list[Array]) -> list[Path]:
    """A twin for each failed run, which tells an accident from a lasting failure; then runs for the least known."""
    runs = models[0].runs
    rng, paths = runs.rng(2), []
    for run in _without_twin(runs):
        failed = runs.paths[run]
        moved = np.sqrt(1 - _TWIN_STEP**2) * failed.normals + _TWIN_STEP * rng.standard_normal(len(failed.normals))
        paths.append(replace(failed, normals=moved, twin_of=run))
    waiting = [each for each in zip(models, widths, strict=True) if not known(*each)]
    waiting.sort(key=lambda each: (bool(runs.fits) and _was_tried(each[0]), -each[1].max() / each[0].tolerance))
    count = max(batch - len(runs.paths) % batch - len(paths), 0)
    shares = np.array_split(np.arange(count), int(np.clip(count // FEWEST_CLOSE, 1, max(len(waiting), 1))))
    for (model, own), share in zip(waiting, shares, strict=False):
        paths += _paths_for(model, own, len(share), rng)
    return paths


def _paths_for(model: TransientModel, widths: Array, count: int, rng: np.random.Generator) -> list[Path]:
    """Checks, if a model fits; else plain paths."""
    runs, newest = model.nearby.sum(), model.generations[-1] if model.generations else None
    if newest and (
        runs < _RUNS_BEFORE_PLAIN or len(newest.checks) < _CHECKS_TO_STOP or newest.fits or not _was_tried(model)
    ):
        return [_check(model, widths, len(newest.checks) + i, rng) for i in range(count)]
    if len(model.runs.paths) >= _RUNS_BEFORE_GIVING_UP:
        return []
    return [Path(model.problem, each, "plain") for each in rng.standard_normal((count, model.inputs.dimension))]


def _without_twin(runs: TransientRuns) -> list[int]:
    repeated = {path.twin_of for path in runs.paths}
    failed = [run for run, worked in enumerate(runs.surrogate.worked) if not worked]
    return [run for run in failed if run not in repeated and runs.paths[run].twin_of is None]


def _check(model: TransientModel, widths: Array, number: int, rng: np.random.Generator) -> Path:
    """A path of the pool, drawn in proportion to its share of ∂pf/∂a: its weight times φ(G / σ).

    Of every four, the second is one on which the surrogate diverges, if those matter; the third is for an earlier
    time, if one is known worse than the last; and the fourth comes from twice as wide a band.
    """
    pool, generation, turn = model.pool, model.generations[-1], number % 4
    assert pool
    time = int(widths.argmax()) if turn == 2 and widths.max() > widths[-1] else model.last
    margins, band = pool.least[:, time], _NARROWEST_BAND * generation.scatter
    if generation.fits and (errors := generation.errors):
        margins, band = errors.corrected(margins, time), np.maximum(band, errors.sigma[:, time])
    z, diverged = generation.combine(margins / band), pool.diverged(time)
    score = np.log(pool.weights)
    if turn == 1 and pool.weights[diverged].sum() > _NOTABLE_DIVERGENCE * pool.weights[z < 0].sum():
        score -= 1e3 * ~diverged
    else:
        score -= np.nan_to_num(z / (2 if turn == 3 else 1), nan=1e12).clip(-1e12, 1e12) ** 2 / 2
    families = pool.records["family"]
    score[np.isin(families, families[model.taken])] -= 20  # relatives are not independent checks
    score[np.isin(pool.records["normals"][:, -1], pool.records["normals"][model.taken, -1])] = -np.inf
    model.taken.append(int(np.argmax(score + rng.gumbel(size=len(score)))))
    return Path(model.problem, pool.records["normals"][model.taken[-1]].copy(), "check")
