"""The distributions of scipy.stats, and the parameters that go with each."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.problem.discrete import counted, listed
from tdrcouple.problem.marginals import FAMILIES, Law, by_moments, continuous

SCIPY_NAMES = {"normal": "norm", "lognormal": "lognorm", "gumbel": "gumbel_r", "weibull": "weibull_min"}
_SPECIAL_USAGE = {
    "uniform": "Give 'lower' and 'upper', or 'mean' with 'std' or 'cov'.",
    "truncnorm": "Give 'mean' and 'std' as they are before the cut, and the bounds as 'lower' and 'upper'.",
    "triang": "Give 'lower', 'mode' and 'upper'.",
    "beta": "Give 'lower' and 'upper', with 'mean' and 'std' or with 'a' and 'b'.",
}


def scipy_law(name: str, loc: Any = 0.0, scale: Any = 1.0, **shapes: Array) -> Law:
    if name == "normal":
        return by_moments(name, np.asarray(loc), np.asarray(scale))
    if is_discrete(name):
        return counted(scipy_family(name), shapes, loc)
    return continuous(scipy_family(name), {**shapes, "loc": loc, "scale": scale})


def is_scipy(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def frozen_law(frozen: Any, key: str) -> Law:
    """A scipy.stats distribution given in Python: a frozen one, a histogram, or one such as `stats.Normal`."""
    if isinstance(frozen, type) or any(frozen is each for each in scipy_distributions().values()):
        raise StudyError(f"{key}: the scipy distribution has no parameters. Give them, as in stats.norm(10, 2).")
    median = frozen.median()
    if np.ndim(median) or not np.isfinite(median):
        raise StudyError(f"{key}: the scipy distribution must be a single one, with valid parameters.")
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):
        return listed(family.xk + float(frozen.support()[0] - family.xk[0]), family.pk)
    if hasattr(family, "pmf") and hasattr(frozen, "dist"):
        given = dict(zip([*shape_names(family), "loc"], frozen.args, strict=False)) | frozen.kwds
        loc = given.pop("loc", 0.0)
        return counted(family(*(given[shape] for shape in shape_names(family))), {}, loc)
    if hasattr(frozen, "pmf") and frozen.pmf(np.floor(median)) + frozen.pmf(np.ceil(median)) > 0:
        return counted(frozen, {})
    if hasattr(frozen, "dist") and family.name == "norm":
        return by_moments("normal", frozen.mean(), frozen.std())
    return continuous(frozen, {})


def usage(name: str) -> str:
    """Which keys describe this distribution."""
    shapes = "".join(f"'{shape}', " for shape in shape_names(name))
    if name in _SPECIAL_USAGE:
        return _SPECIAL_USAGE[name]
    if name in FAMILIES:
        return f"Give 'mean' with 'std' or 'cov'; or scipy's {shapes}'loc' and 'scale'."
    if is_discrete(name):
        return f"Give {shapes}and perhaps 'loc'."
    return f"Give {shapes}{'and either ' if shapes else ''}'loc' and 'scale', or 'mean' and 'std'."


def is_bounded(name: str, shapes: Mapping[str, Any]) -> bool:
    """Whether it has two ends, with these shape parameters or, if they are left out, with any."""
    family = scipy_family(name)
    ends = family.support(**shapes) if shapes else (family.a, family.b)
    return not is_discrete(name) and bool(np.isfinite(ends).all())


def is_discrete(name: str) -> bool:
    return name not in FAMILIES and hasattr(scipy_family(name), "pmf")


def shape_names(family: Any) -> list[str]:
    """Of a family of scipy.stats, or of its name."""
    return list(((scipy_family(family) if isinstance(family, str) else family).shapes or "").replace(",", " ").split())


def scipy_family(name: str) -> Any:
    return scipy_distributions()[SCIPY_NAMES.get(name, name)]


@cache
def scipy_distributions() -> dict[str, Any]:
    from scipy import stats  # slow to import, and the usual families do without it

    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: each for name, each in vars(stats).items() if isinstance(each, kinds)}
