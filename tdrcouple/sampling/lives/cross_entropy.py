"""Fitting the importance density by the cross-entropy method (Rubinstein and Kroese, 2004).

For each event of interest, take the lives that came nearest to it, and fit a few normal components to them, each
life with its weight (after Geyer, Papaioannou and Straub, Struct. Saf. 76, 2019). Draw from those, and repeat until
the event is common. A poor fit costs samples, never accuracy: the weights are exact for any density.
"""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tdrcouple.arrays import Array
from tdrcouple.sampling.convergence import NEGLIGIBLE
from tdrcouple.sampling.lives.density import Component, Family, LifeDensity
from tdrcouple.sampling.lives.instants import Instants, gathered, nodes_at
from tdrcouple.sampling.lives.model import LifeModel, Lives
from tdrcouple.sampling.scaling import scatter_of

_MOST_WINDOWS = 12  # of each kind; more reported times share them
_LIVES_PER_EVENT, _FEWEST_LIVES, _MOST_LIVES = 400, 3000, 12_000  # in each round
_ELITE, _FEWEST_ELITE = 0.15, 50  # of an event's share of the lives; fewer give a mean to no better than 0.15
_FEWEST_WITHIN = 20  # lives within an event, for it to be reached; later rounds add to them
_MOST_FITTED, _MOST_NORMALS = 1000, 1_000_000  # of an event in one round; more add time and memory, and no accuracy
_MOST_ROUNDS = 14  # each gains about one standard deviation
_CLUSTERS, _LIVES_PER_CLUSTER = 4, 25  # for limit states with several regions, or curved ones
_TELLING = 0.4  # a coordinate whose mean has moved less, and its scatter less than half that, would only blur clusters
_ALONE = 0.16  # of an event's lives, if there are several loads
_APART = 1.0  # standard deviations between the centres of clusters that are kept apart
_PIECES = 8  # of a thin, curved region, as that of failure in one period is; affordable if no instant is drawn
# Factors on fitted standard deviations below 1. Tight components are efficient, and broad ones cover their tails,
# which are exponential beyond a limit state. On the way to an event none is below 1, or it would never arrive.
_TIGHT, _BROAD, _TIGHT_SHARE = 1.2, 3.0, 0.65
_LEAST_SCORE_STD = 0.25  # as beyond a limit at β = 4; a path could step over a narrower band, and weigh too much
_NARROWEST, _BROADEST = 0.02, 2.0
_PLAIN, _WIDE = 0.04, 0.04  # shares of the lives, which bound the weights whatever the fit has overlooked
_MINOR = 0.25  # the claim of an event that is reported without a promised accuracy, beside 1 for the others
_DEEP = 1e6  # standard deviations of a margin: all failures beyond are alike
_COMMON = 0.2  # a pf above which the survivors need lives of their own


@dataclass(frozen=True)
class Event:
    """First failure after one node and by another. Without nodes it is certain, and stands for the observations."""

    after: int = -1
    by: int | None = None
    mode: int | None = None
    """A mode alone, in place of the system."""
    observed: bool = True
    """Whether it is conditional on the observations."""
    claim: float = 1.0
    stretch: bool = False
    """Whether it only adds to the failures before it, so that its claim is in proportion to what it adds."""


def thinned(nodes: Array) -> Array:
    """Of many, a choice that favours the early ones, where pf changes most."""
    if len(nodes) <= _MOST_WINDOWS:
        return nodes
    return nodes[np.unique(np.geomspace(1, len(nodes), _MOST_WINDOWS).round().astype(int) - 1)]


def period_nodes(model: LifeModel) -> tuple[Array, Array]:
    """The nodes of `periods()`. The first period includes its start, so it begins after node −1."""
    starts, ends = model.problem.time.periods()
    return np.where(starts > model.problem.time.start, nodes_at(model.grid, starts), -1), nodes_at(model.grid, ends)


def events_of(model: LifeModel) -> list[Event]:
    """Those whose probabilities are reported."""
    problem, reported = model.problem, np.unique(model.grid.reported)
    ends = thinned(reported[reported > model.survived]).tolist()
    events = [Event(a, b, stretch=True) for a, b in pairwise([model.survived, *ends])]
    for a, b in zip(*period_nodes(model), strict=True):
        if b in ends and (window := (max(int(a), model.survived), int(b))) not in [(e.after, e.by) for e in events]:
            events.append(Event(*window))
    if 1 < len(problem.modes) <= _MOST_WINDOWS:
        events += [Event(-1, ends[-1], mode, claim=_MINOR) for mode in range(len(problem.modes))]
    if problem.observations:
        before = pairwise([-1, *thinned(reported).tolist()])
        events += [Event(), *(Event(a, b, observed=False, claim=_MINOR, stretch=True) for a, b in before)]
    return events


def nearness(model: LifeModel, lives: Lives, event: Event, scatter: Array) -> tuple[Array, Array]:
    """Each life's margin to the event, negative within it, and the instant that decides.

    Each mode counts in units of its `scatter`. A failure before the event's window does not show here.
    """
    instants, count = lives.instants, len(lives.normals)
    if event.by is None:
        last = nodes_at(model.grid, max(each.t for each in model.problem.observations))
        return np.full(count, -1.0), np.broadcast_to(instants.columns[:, last], count)
    first = instants.columns[:, event.after].min() + 1 if event.after >= 0 else 0
    columns = slice(first, instants.columns[:, event.by].max() + 1)
    node, margins = instants.node[:, columns], lives.margins[..., columns]
    with np.errstate(over="ignore"):
        # The worst instant decides; with damage the first that fails, since later states may be meaningless.
        failed = -1.0 if model.problem.damages else np.nan_to_num(margins / scatter, nan=-1.0).clip(-_DEEP, -1e-300)
        margins = np.where(margins >= 0, margins / scatter, failed)
    if len(node) > 1:
        margins[:, (node <= event.after) | (node > event.by) | (instants.code[:, columns] < 0)] = np.inf
    least, column = margins.min(axis=2), first + margins.argmin(axis=2)
    if event.mode is not None:
        return least[event.mode], column[event.mode]
    # In a parallel system, a mode that failed earlier stays failed.
    system = model.problem.system.combine(np.where(lives.first <= event.after, -2 * _DEEP, least))
    system = np.where(system == -2 * _DEEP, model.problem.system.combine(least), system)
    return system, column[(least == system).argmax(axis=0), np.arange(count)]


class CrossEntropy:
    """The density for one model, which goes on adapting if the model's answers change.

    It starts from an `earlier` one, if that was for the same events, grid and normals.
    """

    def __init__(self, model: LifeModel, rng: np.random.Generator, earlier: "CrossEntropy | None" = None) -> None:
        self.model, self._rng, self.events = model, rng, events_of(model)
        self.probabilities = np.zeros(len(self.events))
        """Rough ones, from the last round; for an event that was not reached, that of coming as near as the elite."""
        self.reached = np.zeros(len(self.events), dtype=bool)
        self.scatter: Array | None = None
        self._families: dict[int, Family] = {}
        self._within: dict[int, list[Array]] = {}  # the latest lives within each event
        self._wide = Family.wide(model.paths)
        self._count = int(np.clip(_LIVES_PER_EVENT * len(self.events), _FEWEST_LIVES, _MOST_LIVES))
        if earlier and earlier._layout == self._layout:
            self._families, self._within, self.scatter = dict(earlier._families), dict(earlier._within), earlier.scatter
            self.probabilities, self.reached = earlier.probabilities.copy(), earlier.reached.copy()

    @property
    def _layout(self) -> tuple[object, ...]:
        model = self.model
        return self.events, list(model.problem.modes), model.grid.times.tobytes(), model.paths.blocks, model.paths.fast

    @property
    def pf(self) -> float:
        return float(self.probabilities[self.reached & [each.stretch and each.observed for each in self.events]].sum())

    @property
    def is_common(self) -> bool:
        return self.pf > _COMMON

    @property
    def negligible_until(self) -> int:
        """The last node by which failure was shown to be less likely than matters."""
        stretches = [
            (e.by, p) for e, p in zip(self.events, self.probabilities, strict=True) if e.stretch and e.observed
        ]
        total = np.cumsum([p or np.inf for _, p in stretches])
        return max([by or 0 for (by, _), p in zip(stretches, total, strict=True) if p < NEGLIGIBLE / 10], default=-1)

    def adapt(self, roughly: bool = False) -> None:
        """Rounds until every event is reached or negligible, and one more, since the first arrivals are few."""
        settled = roughly or (bool(self._families) and self._is_settled())
        for _ in range(_MOST_ROUNDS):
            self._round(self._count // 2 if roughly else self._count * (1 + settled))
            if settled and self._is_settled():
                return
            settled = roughly or self._is_settled()

    def density(self, needs: Array | float = 1.0) -> LifeDensity:
        """Such that every event gets about the same relative error. `needs` are factors on their claims."""
        claims, so_far = np.zeros(len(self.events)), {True: 0.0, False: 0.0}
        for index in np.flatnonzero(self.reached):
            event, probability = self.events[index], self.probabilities[index]
            so_far[event.observed] += probability * event.stretch
            whole = so_far[event.observed] if event.stretch else probability
            claims[index] = event.claim * np.sqrt(probability / max(whole, NEGLIGIBLE / 10))
        return self._mixture(claims * needs, _WIDE)

    def importance(self) -> dict[str, float]:
        """Each input's share in the squared distance to failure."""
        paths, shares = self.model.paths, dict.fromkeys(self.model.problem.random_names, 0.0)
        names = [*paths.leading.values(), *(score.name for score in paths.scores)]
        for index, family in self._families.items():
            if self.reached[index] and self.events[index].stretch and self.events[index].observed:
                squares = sum(each.share * each.mean**2 for each in family.components)
                for name, square in zip(names, np.asarray(squares), strict=True):
                    shares[name] += self.probabilities[index] * square
                for name, block in paths.blocks.items() if family.shift is not None else ():
                    shares[name] += self.probabilities[index] * (np.asarray(family.shift)[block] ** 2).sum()
        total = sum(shares.values())
        return {name: share / total for name, share in shares.items()} if total else {}

    def _is_settled(self) -> bool:
        minor = np.array([each.claim < 1 for each in self.events]) & (self.probabilities < 1e-3 * self.pf)
        return bool(np.all(self.reached | minor | (self.probabilities < NEGLIGIBLE / 100)))

    def _mixture(self, claims: Array, wide: float) -> LifeDensity:
        plain = float(np.clip(self.pf, _PLAIN, 0.5))
        used = [index for index in self._families if claims[index] > 0]
        left = 1 - plain - wide
        families = [(self._families[index], left * claims[index] / claims[used].sum()) for index in used]
        return LifeDensity(self.model.paths, [*families, (self._wide, wide if used else 0.7 * (1 - plain))])

    def _round(self, count: int) -> None:
        model, paths = self.model, self.model.paths
        density = self._mixture(np.array([np.sqrt(each.claim) for each in self.events]), 3 * _WIDE)
        sizes = np.diff([*range(0, count, model.chunk), count])
        parts = [self._summary(*density.draw(int(size), self._rng)) for size in sizes]
        normals, weights, likelihood, margins, at, counts = map(np.concatenate, zip(*parts, strict=True))
        fewest = max(int(_ELITE * count / len(self.events)), _FEWEST_ELITE)
        for index, event in enumerate(self.events):
            weight = weights * likelihood if event.observed else weights
            # A life that a measurement all but rules out would fill the elite and count for nothing.
            possible = (likelihood > 1e-4 * likelihood.max()) | (not event.observed)
            margin = np.where(possible & (weight > 0), margins[:, index], np.inf)
            self.reached[index] = np.count_nonzero(margin < 0) >= _FEWEST_WITHIN
            elite = np.flatnonzero(margin < 0) if self.reached[index] else margin.argsort(kind="stable")[:fewest]
            elite = elite[np.isfinite(margin[elite])]
            if elite.size and not self.reached[index] and (nearer := margin[elite] < margin[elite[-1]]).any():
                elite = elite[nearer]  # of many equal margins, as without a rare pulse, none shows the way
            total = weight.sum() if model.problem.observations and event.observed else len(weight)
            self.probabilities[index] = weight[elite].sum() / total if elite.size else 0.0
            if (elite := elite[: min(_MOST_FITTED, _MOST_NORMALS // paths.dimension)]).size:
                # Scaled so that each round counts by its effective number of lives.
                share = weight[elite] / weight[elite].sum()
                sample = [normals[elite], share / (share @ share), at[elite, index], counts[elite]]
                if self.reached[index] and (earlier := self._within.get(index)):
                    sample = [
                        np.concatenate(pair)[: 2 * len(elite) + 500] for pair in zip(sample, earlier, strict=True)
                    ]
                self._within[index] = sample if self.reached[index] else []
                self._families[index] = self._fitted(event, self.reached[index], *sample)

    def _summary(self, normals: Array, instants: Instants, weights: Array) -> tuple[Array, ...]:
        """What a fit needs of each life: its normals, weight and likelihood; for each event its margin, and the code
        and the scores' places of the deciding instant; and how many instants it has of each kind.
        """
        model, paths, events = self.model, self.model.paths, self.events
        lives = model.lives(normals, instants)
        if self.scatter is None:
            self.scatter = scatter_of(lives.margins.min(axis=2, keepdims=True))
        margins, columns = np.transpose([nearness(model, lives, each, self.scatter) for each in events], (1, 2, 0))
        for index, event in enumerate(events):
            first = model.problem.system.combine(lives.first).clip((model.survived + 1) * event.observed)
            margins[first <= event.after, index] = np.inf
        places = (instants.code, *(score.places(instants) for score in paths.scores))
        at = np.stack([gathered(each, columns.astype(int)) for each in places], axis=-1)
        kinds = np.where(instants.code >= 0, instants.code % paths.kinds, -1)
        counts = np.transpose([(kinds == kind).sum(axis=1) for kind in range(paths.kinds)])
        return normals, weights, lives.likelihood, margins, at, np.broadcast_to(counts, (len(normals), paths.kinds))

    def _fitted(self, event: Event, reached: bool, normals: Array, weights: Array, at: Array, counts: Array) -> Family:
        paths, places = self.model.paths, at[:, 1:].T
        weights = _tempered(weights, min(len(weights) / 3, 150) if reached else len(weights) / 2)
        scores = [score.at(normals, place) for score, place in zip(paths.scores, places, strict=True)]
        if (shift := self._shift(normals.copy(), weights, scores, places)) is not None:
            moved = (
                score.along(shift[None], place[None])[0] for score, place in zip(paths.scores, places, strict=True)
            )
            scores = [each - by for each, by in zip(scores, moved, strict=True)]
        y = np.column_stack([normals[:, list(paths.leading)], *scores]).astype(float)
        telling = (np.abs(y.mean(axis=0)) > _TELLING) | (np.abs(y.std(axis=0) - 1) > _TELLING / 2)
        labels = _clusters(y * telling, self._rng) if telling.any() else np.zeros(len(y), dtype=int)
        components = _components(
            y, len(scores), weights, labels, _BROAD if reached else np.inf, 1 - reached * _TIGHT_SHARE
        )
        if reached:
            pieces = min(len(y) // (_LIVES_PER_CLUSTER // 2 * y.shape[1]), _PIECES)
            labels = labels if paths.scores or pieces <= labels.max() + 1 else _k_means(y, pieces, self._rng)[1]
            components += _components(y, len(scores), weights, labels, _TIGHT, _TIGHT_SHARE)
        if len(scores) > 1:
            alone = _each_load_alone(weights @ y, len(scores), float(weights @ np.linalg.norm(scores, axis=0)))
            components = [replace(each, share=each.share * (1 - _ALONE)) for each in components] + alone
        return Family(components, self._profile(event, at[:, 0], weights, counts), shift)

    def _shift(self, normals: Array, weights: Array, scores: list[Array], places: Array) -> Array | None:
        """The mean of the other normals, shrunk as James and Stein's is. Zero where chance explains it."""
        paths, noise = self.model.paths, weights @ weights
        for score, value, place in zip(paths.scores, scores, places, strict=True):
            score.add(normals, place, -value)
        mean, shift = weights @ normals, np.zeros(paths.dimension, np.float32)
        mean[list(paths.leading)] = 0.0
        for block in paths.blocks.values():
            size, square = block.stop - block.start, mean[block] @ mean[block]
            if square > noise * (size + 4 * np.sqrt(2 * size)):
                shift[block] = mean[block] * (1 - noise * size / square)
        return shift if shift.any() else None

    def _profile(self, event: Event, codes: Array, weights: Array, counts: Array) -> Array:
        """Where in time, and at which kind of instant, the elite came nearest. No instant of the window is left out."""
        kinds, nodes = self.model.paths.kinds, self.model.never
        window = slice(event.after + 1, nodes if event.by is None else event.by + 1)
        seen = np.bincount(codes // kinds, weights, nodes)[window]
        in_time = np.zeros(nodes)
        in_time[window] = 0.2 * seen + 0.6 * gaussian_filter1d(seen, len(seen) / 12) + 0.2 / len(seen)
        by_kind = (np.bincount(codes % kinds, weights, kinds) + 0.01) / (weights @ counts + 0.1)
        return np.outer(in_time, by_kind)


def _each_load_alone(mean: Array, scores: int, radius: float) -> list[Component]:
    """With long tails, one load may do the work of all. Those ends of a limit state are too minor for a cluster."""
    components = []
    for index in range(len(mean) - scores, len(mean)):
        centre = np.append(0.7 * mean[:-scores], mean[-scores:].clip(-1, 1))
        centre[index] = np.copysign(radius, mean[index])
        components.append(Component(_ALONE / scores, centre, np.empty((len(mean), 0)), np.empty(0)))
    return components


def _tempered(weights: Array, effective: float) -> Array:
    """The weights to the highest power up to 1 that leaves Kish's effective count so large. They sum to 1."""
    for power in np.linspace(1, 0, 21):
        tempered = (weights / weights.max()) ** power
        if tempered.sum() ** 2 >= effective * (tempered @ tempered):
            break
    return tempered / tempered.sum()


def _k_means(y: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The centres, and a label for each row."""
    from scipy.cluster.vq import kmeans2

    with warnings.catch_warnings(action="ignore"):  # of an empty cluster
        return kmeans2(y, count, iter=6, minit="++", seed=rng)


def _clusters(y: Array, rng: np.random.Generator) -> Array:
    """A label for each row. There are as many clusters as lie further apart than those of one normal cloud would."""
    for count in range(min(_CLUSTERS, len(y) // _LIVES_PER_CLUSTER), 1, -1):
        centres, labels = _k_means(y, count, rng)
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2)[np.triu_indices(count, 1)]
        if gaps.min() > _APART + np.sqrt(2 * y.shape[1] * count / len(y)) and gaps.max() > 2.5 * _APART:
            return np.asarray(labels)
    return np.zeros(len(y), dtype=int)


def _components(y: Array, scores: int, weights: Array, labels: Array, widening: float, share: float) -> list[Component]:
    """One for each cluster. Only variances that chance cannot explain are kept (Marchenko and Pastur's bounds)."""
    masses = np.bincount(labels, weights) ** 0.75  # a minor region gets more than its share: it may be underrated
    components = []
    for label in np.unique(labels):
        points, own = y[labels == label], weights[labels == label]
        own = _tempered(own, min(len(own) / 3, 30))
        mean, chance = own @ points, np.sqrt(y.shape[1] * (own @ own))
        variances, axes = np.linalg.eigh((points - mean).T * own @ (points - mean))
        least = _LEAST_SCORE_STD * np.linalg.norm(axes[y.shape[1] - scores :], axis=0) + 1e-6
        stds = np.maximum(np.sqrt(variances.clip(0)), least)
        narrow = np.clip(widening * stds / (1 - chance / 2), _NARROWEST, 1) if chance < 0.6 else 1.0
        stds = np.where(stds > 1 + chance / 2, np.minimum(stds / (1 + chance / 4), _BROADEST), narrow)
        components.append(Component(share * masses[label] / masses.sum(), mean, axes[:, stds != 1], stds[stds != 1]))
    return components
