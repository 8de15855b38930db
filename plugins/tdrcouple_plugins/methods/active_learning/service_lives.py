"""Active learning over whole lives, where damage, observations or pulses tie the instants of a path together."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from tdrcouple.plugin import Array, Estimate, Interrupted, Task
from tdrcouple.sampling import LifeSample, weighted_lives, with_error, with_extremes_checked, with_row
from tdrcouple_plugins.methods.active_learning.between_reports import with_errors_between
from tdrcouple_plugins.methods.active_learning.learner import SURROGATE_SHARE, WHEN_INTERRUPTED, Learner
from tdrcouple_plugins.methods.active_learning.life_uncertainty import LifeUncertainty
from tdrcouple_plugins.methods.active_learning.pool_learner import PoolLearner, Turn

LEAST_ERROR = 0.3  # of the tolerance: stopping when the error looks small favours the moments that underrate it
_SAMPLING_SHARE = 0.5  # of the tolerance; in quadrature with the surrogate's it leaves room for the grid
_ROUGH_ERROR = 0.1  # of the ln pf that a turn gives, from its few lives
_MOST_VALUES = 2e8  # lives times instants on the surrogate: about a minute


def learn_lives(task: Task, tolerance: float, batch: int, reuse: bool) -> Estimate:
    learner = PoolLearner(task, [task.problem], batch, reuse)
    if not learner.surrogate.ready:
        return unlearnt(learner, len(task.problem.time.report))
    history: list[dict[str, float]] = []
    sample: LifeSample | None = None

    def assess() -> Turn:
        nonlocal sample, history
        sample = LifeSample(learner.task_for(task.problem, task.rng), earlier=sample)
        turn = life_turn(learner, [sample], np.array([SURROGATE_SHARE * tolerance]))
        pf, factor = min(sample.fitted.pf, 1), np.exp(np.hypot(turn.errors[0].max(), _ROUGH_ERROR))
        ends = (pf / factor, min(pf * factor, 1)) if learner.was_checked() else (np.nan, np.nan)
        history = with_row(history, task.evaluator.calls, pf, *ends) if pf else history
        task.evaluator.progress(f"active-learning: pf is about {pf:.2e}")
        return turn

    def concluded(turn: Turn, tolerance: float) -> Estimate:
        assert sample is not None
        # Its own stream, so that a study that goes on proposes the same runs whatever its budget.
        estimate = life_estimate(learner, sample, turn.errors[0], tolerance, task.rng.spawn(1)[0])
        return replace(estimate, history=with_row(history, **estimate.history[-1]))

    try:
        turn = learner.refined(assess)
    except KeyboardInterrupt:
        logging.getLogger("tdrcouple").warning("Estimating pf from the runs so far. Press Ctrl-C again to skip it.")
        best = concluded(assess(), max(tolerance, WHEN_INTERRUPTED))
        raise Interrupted(replace(best, method="active-learning")) from None
    return concluded(turn, tolerance)


def life_turn(learner: PoolLearner, samples: Sequence[LifeSample], allowed: Array) -> Turn:
    """The next runs are for the sample whose error exceeds its allowance most."""
    found = [
        LifeUncertainty(each.fitted, learner.surrogate, learner.task.rng)
        if each.fitted.pf and learner.can_err
        else None
        for each in samples
    ]
    errors = [
        one.errors if one else np.zeros((2, each.fitted.model.never)) for each, one in zip(samples, found, strict=True)
    ]
    worst = found[int(np.argmax([each.max() for each in errors] / allowed))]
    return Turn(samples, errors, allowed, worst.best_runs if worst else None)


def life_estimate(
    learner: PoolLearner, sample: LifeSample, errors: Array, tolerance: float, rng: np.random.Generator
) -> Estimate:
    """By importance sampling on the surrogate. `errors` are those of `LifeUncertainty`."""
    fitted, task = sample.fitted, learner.task_for(sample.problem, rng)
    errors = errors.clip(LEAST_ERROR * tolerance * learner.can_err)
    sampling = _SAMPLING_SHARE * max(tolerance, min(errors.max(), 0.5))  # finer would be lost on a poor fit
    with threadpool_limits(1):
        fitted.adapt()
        counted = weighted_lives(task, fitted, tolerance, sampling, rng, _MOST_VALUES, errors, refine=True)
    estimate = replace(counted.estimate(tolerance, learner.mend.strip()), importance=fitted.importance())
    return with_shortcomings(with_extremes_checked(estimate, task, counted.model), learner, task, bool(fitted.pf))


def with_shortcomings(estimate: Estimate, learner: PoolLearner, task: Task, found_failure: bool) -> Estimate:
    """Without an interval if nothing has tested it, and not converged if the learning is unfinished."""
    warnings = list(learner.shortcomings())
    if not found_failure:
        warnings.append(
            f"No failure was found, which does not prove that there is none. Check the failure modes.{learner.mend}"
        )
    if not (found_failure and learner.was_checked()):
        estimate = with_error(estimate, task.problem, np.nan)
    else:
        estimate = with_errors_between(estimate, task, learner)
    status = "converged" if estimate.status == "converged" and not warnings else learner.unfinished
    return replace(estimate, status=status, warnings=[*warnings, *estimate.warnings], stand_in=task.evaluator)


def unlearnt(learner: Learner, times: int) -> Estimate:
    return Estimate(pf=np.full(times, np.nan), status=learner.unfinished, warnings=list(learner.shortcomings()))
