"""The `recurrent` surrogate of a history solver. Start reading at `recurrent_regressor`."""

from tdrcouple.plugin import Regressor, hookimpl
from tdrcouple_plugins.surrogates.recurrent.recurrent_regressor import Recurrent

__all__ = ["Recurrent"]


@hookimpl
def tdrcouple_surrogates() -> list[type[Regressor]]:
    return [Recurrent]
