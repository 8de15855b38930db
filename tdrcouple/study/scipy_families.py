"""The distributions of scipy.stats, and the parameters that go with each."""

from typing import Any

import numpy as np

from tdrcouple.basics.errors import StudyError
from tdrcouple.problem.marginals import FAMILIES

SCIPY_NAMES = {
    "normal": "norm",
    "lognormal": "lognorm",
    "gumbel": "gumbel_r",
    "weibull": "weibull_min",
    "uniform": "uniform",
    "gamma": "gamma",
}


def scipy_frozen(name: str, shapes: dict[str, Any], key: str, loc: float = 0.0, scale: float = 1.0) -> Any:
    for shape in shape_names(name):
        if isinstance(shapes.get(shape), bool) or not isinstance(shapes.get(shape), int | float):
            raise StudyError(f"{key}.{shape}: {name} needs a number here. {usage(name)}")
    frozen = scipy_distributions()[SCIPY_NAMES.get(name, name)](**shapes, loc=loc, scale=scale)
    if not np.isfinite(frozen.median()):
        raise StudyError(f"{key}: {shapes} are not valid for {name}. See its page in scipy.stats for their ranges.")
    return frozen


def usage(name: str) -> str:
    shapes = "".join(f"'{shape}', " for shape in shape_names(name))
    if name == "uniform":
        return "Give 'lower' and 'upper', or 'mean' with 'std' or 'cov'."
    if name in FAMILIES:
        return f"Give 'mean' with 'std' or 'cov'; or scipy's {shapes}'loc' and 'scale'."
    return (
        f"Give {shapes}and either 'loc' and 'scale' or 'mean' and 'std'."
        if shapes
        else "Give 'loc' and 'scale', or 'mean' and 'std'."
    )


def shape_names(name: str) -> list[str]:
    return (scipy_distributions()[SCIPY_NAMES.get(name, name)].shapes or "").replace(",", " ").split()


def scipy_distributions() -> dict[str, Any]:
    from scipy import stats  # slow to import, and the usual families do without it

    return {name: each for name, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
