"""How much the surrogate's errors could change the probabilities of whole lives, and which runs would settle most.

An error function is drawn jointly at a few key instants of each life, and held between them. The lives are lived
again with it. Few of them cross the limit for a small error, so the indicator of failure is replaced by a ramp on
its safe side, whose mean changes by about the same ratio and does so smoothly.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tdrcouple.plugin import Array, Surrogate
from tdrcouple.sampling import Z95, CrossEntropy, Lives, nearness
from tdrcouple_plugins.methods.active_learning.joint_errors import JointErrors

_VALUES, _FEWEST_LIVES, _MOST_LIVES = 50_000, 400, 1000  # 400 give the error to about a fifth
_DRAWS, _FEWEST_DRAWS = 20, 8  # in all, and for each output; their root mean square is then known to a sixth
_TERMS = 32  # bounds the time; what these leave out is drawn as independent
_KEYS_ALONG_A_LIFE = 6  # if outputs drive damage: an error function turns less often than that
_RAMP, _FEWEST_ON_A_RAMP = 2.5, 20  # the probability under it, over that of the event; and the lives
_SHARED_ERROR = 0.25  # of σ: what 16 runs cannot rule out
_ALLOWANCE = 1.3  # for the noise of this measure, and since the ramp is a little less sensitive than the limit
_GOLDEN = (np.sqrt(5) - 1) / 2
_ERROR = "error of "
_TINY = 1e-300


class LifeUncertainty:
    def __init__(self, fitted: CrossEntropy, surrogate: Surrogate, rng: np.random.Generator) -> None:
        assert fitted.scatter is not None
        model, self._scatter = fitted.model, fitted.scatter
        count = int(np.clip(_VALUES / model.paths.most_instants, _FEWEST_LIVES, _MOST_LIVES))
        normals, instants, self._weights = fitted.density().draw(count, rng)
        lives = model.lives_of(normals, instants, model.paths.inputs(normals, instants), model.respond)
        self._model, self._lives, self._surrogate = model, lives, surrogate
        events = [
            each for each, reached in zip(fitted.events, fitted.reached, strict=True) if reached and each.observed
        ]
        self._events = [replace(e, after=model.survived) if e.stretch else e for e in events if e.by is not None]
        margins, columns = zip(*(nearness(model, lives, each, self._scatter) for each in self._events), strict=True)
        self._ramps = [self._ramp(each) for each in margins]
        nominal = self._terms(lives)
        keys, serves = self._keys(np.array(columns))

        rows, shape = np.arange(count)[:, None], lives.margins.shape[1:]
        at = {
            name: np.broadcast_to(lives.values[name], shape)[rows, keys].ravel() for name in model.problem.input_names
        }
        usable = np.isfinite(list(at.values())).all(axis=0)
        self._points = {name: np.where(usable, each, each[usable.argmax()]) for name, each in at.items()}
        self._std = surrogate.std(self._points)

        def on_keys(by_life: Array) -> Array:
            """Shares (events, lives × keys), from amounts (events, lives)."""
            shares = by_life / np.maximum(by_life.sum(axis=1, keepdims=True), _TINY)
            return (shares[:, :, None] * serves[:, None]).reshape(len(shares), -1) * usable

        priority = on_keys(nominal[:, 0]).sum(axis=0) + 1e-9
        self._errors = JointErrors(surrogate, self._points, self._std, priority, _TERMS)
        variances, moved = {}, _TINY * nominal[:, 0]
        for name in self._std:
            drawn = np.concatenate([self._terms(each) for each in self._lived_again(name, keys, rng)], axis=1)
            changes = np.log((drawn.sum(axis=2) + _TINY) / (nominal.sum(axis=2) + _TINY)).clip(-5, 5)
            variances[name], moved = (changes**2).mean(axis=1), moved + np.abs(drawn - nominal).mean(axis=1)
        found = _ALLOWANCE * Z95 * np.sqrt(sum(variances.values(), np.zeros(len(self._events))))
        system = np.array([each.mode is None for each in self._events])
        self._need = (found / np.where(system, 1, 2)).clip(1e-12, 1) ** 2 @ on_keys(moved)
        self._blame = {name: each.sum() + _TINY for name, each in variances.items()}
        stretches = system & [each.stretch for each in self._events]
        self.errors = np.array([self._at_nodes(found, stretches), self._at_nodes(found, system)])
        """What may be left in ln pf and in ln period_pf at each node, at 95%."""

    def best_runs(self, count: int) -> dict[str, Array]:
        """One after another, the key instants whose run would most reduce the errors where they matter."""
        # An instant's need already holds the size of its error, so only the share that is removed counts.
        scales = {name: np.sqrt(blame) / self._std[name] for name, blame in self._blame.items()}
        # Anew, since the need may lie in lives that seem safe, whose errors were drawn as independent.
        errors = JointErrors(self._surrogate, self._points, self._std, self._need + 1e-9, _TERMS)
        chosen = errors.best_for_shares(count, self._need + _TINY, scales)
        return {name: each[chosen] for name, each in self._points.items()}

    def _ramp(self, margins: Array) -> float:
        """The margin at which the ramp reaches zero."""
        order, within = margins.argsort(), int((margins < 0).sum())
        below = (self._weights * self._lives.likelihood)[order].cumsum()
        failed = below[max(within - 1, 0)]
        last = max(
            int(np.searchsorted(below, min(_RAMP * failed, (failed + below[-1]) / 2))), within + _FEWEST_ON_A_RAMP
        )
        on_it = margins[order][: last + 1]
        return float(on_it[np.isfinite(on_it)].max(initial=1e-12))

    def _terms(self, lives: Lives) -> Array:
        """(events, copies, lives): what each life adds to the probability under each ramp."""
        weights = self._weights * lives.likelihood.reshape(-1, len(self._weights))
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
        margins = (nearness(self._model, lives, each, self._scatter)[0].reshape(weights.shape) for each in self._events)
        return np.array(
            [weights * (1 - each / ramp).clip(0, 1) for each, ramp in zip(margins, self._ramps, strict=True)]
        )

    def _keys(self, deciding: Array) -> tuple[Array, Array]:
        """The key instants (lives, keys), and how much of each event (events, keys) rests on them."""
        model, problem, count = self._model, self._model.problem, deciding.shape[1]
        keys, serves, inputs = list(deciding), list(np.eye(len(deciding))), set(problem.input_names)
        if any(each.formulas[1].names - inputs for each in problem.damages.values()):
            for part in range(_KEYS_ALONG_A_LIFE):
                shares = (part + np.arange(count) * _GOLDEN % 1) / _KEYS_ALONG_A_LIFE
                keys.append((deciding.max(axis=0) * shares).astype(int))
                serves.append(np.full(len(deciding), 0.5))
        for each in (each for each in problem.observations if each.names - inputs):
            node = min(int(np.searchsorted(model.grid.times, each.t)), model.never - 1)
            keys.append(np.broadcast_to(self._lives.instants.columns[:, node], count))
            serves.append(np.full(len(deciding), 0.5))
        return np.transpose(keys), np.transpose(serves)

    def _lived_again(self, output: str, keys: Array, rng: np.random.Generator) -> Iterator[Lives]:
        """Copies of the lives, each copy with another error function of this output."""
        model, lives = self._model, self._lives
        count, instants = lives.margins.shape[1:]
        nearest = np.abs(np.arange(instants, dtype=np.int32) - keys.astype(np.int32)[..., None]).argmin(axis=1)
        nearest += np.arange(count)[:, None] * keys.shape[1]
        draws = max(_DRAWS // len(self._std), _FEWEST_DRAWS)
        copies = int(np.clip(model.chunk // count, 1, draws))

        def copied(values: Any) -> Any:
            return np.tile(values, (copies, 1)) if np.ndim(values) == 2 and len(values) == count else values

        layout = replace(lives.instants, **{k: copied(v) for k, v in vars(lives.instants).items()})
        values = {name: copied(each) for name, each in lives.values.items()}

        def respond(at: Mapping[str, Array]) -> Mapping[str, Array]:
            mean = model.respond(at) if model.feeds_back else {name: values[name] for name in self._std}
            moved = mean[output] + at[_ERROR + output]
            # An error leaves the sign, since a rate may take powers of the output.
            return {
                **mean,
                output: np.where(mean[output] > 0, moved.clip(0), moved) if model.problem.damages else moved,
            }

        inputs = {name: values[name] for name in model.problem.input_names}
        for _ in range(-(-draws // copies)):
            errors = self._errors.drawn(output, copies, _SHARED_ERROR, rng).T
            erring = {**inputs, _ERROR + output: errors[:, nearest].reshape(-1, instants)}
            yield model.lives_of(np.empty((copies * count, 0)), layout, erring, respond)

    def _at_nodes(self, errors: Array, chosen: Array) -> Array:
        """The largest error of the chosen events that end at each node, and linear between those nodes."""
        ends = np.array([each.by for each in self._events])
        nodes = np.unique(ends[chosen])
        return np.interp(np.arange(self._model.never), nodes, [errors[chosen & (ends == node)].max() for node in nodes])
