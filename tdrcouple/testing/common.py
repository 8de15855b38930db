"""What methods and adapters both owe."""

from typing import Any


def require(holds: Any, plugin: Any, breach: str) -> None:
    """Not an assert statement, which `python -O` would drop."""
    if not holds:
        raise AssertionError(f"'{plugin.name}' {breach}")


def check_description(plugin: Any, shared: Any) -> None:
    """`shared` is the table of keys that the core takes for itself."""
    require(plugin.__doc__, plugin, "has no docstring. Its first line describes it in 'tdrcouple plugins'.")
    keys = {field.alias or name for name, field in plugin.options_type.model_fields.items()}
    taken = ", ".join(sorted(keys & shared.model_fields.keys()))
    require(not taken, plugin, f"has options that would never reach it, since the core takes them: {taken}.")
