"""Contract checks that plugin authors run on their own methods and adapters. A breach is an AssertionError."""

from tdrcouple.testing.adapters import check_adapter
from tdrcouple.testing.methods import check_method

__all__ = ["check_adapter", "check_method"]
