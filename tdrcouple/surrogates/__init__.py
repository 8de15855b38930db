"""Surrogates: stand-ins for the solver, learnt from its runs.

The names listed here are public. `Regressor` and `Surrogate` are in `tdrcouple.plugin`.
"""

from tdrcouple.surrogates.envelope import Envelope
from tdrcouple.surrogates.features import Features
from tdrcouple.surrogates.history_surrogate import HistoryFit, peak_error
from tdrcouple.surrogates.learning_loop import LearningModel, learn_actively
from tdrcouple.surrogates.regressor import pivoted_cholesky
from tdrcouple.surrogates.surrogate import rows_of

__all__ = [
    "Envelope",
    "Features",
    "HistoryFit",
    "LearningModel",
    "learn_actively",
    "peak_error",
    "pivoted_cholesky",
    "rows_of",
]
