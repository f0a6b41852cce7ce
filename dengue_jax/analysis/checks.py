"""Checks of the numeric options that the analyses of counts take."""

import numbers

from dengue_jax.errors import InputError
from dengue_jax.spelling import option


def check_whole_number(name: str, value: object, least: int) -> None:
    """Refuse a `value` of the option `name` that is not an integer of at least `least`."""
    if not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{option(name)} is {value!r}; it must be a whole number, {least} or more.")


def check_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    """Refuse a `value` of the option `name` that is not a number from `low` to `high`."""
    if not isinstance(value, numbers.Real) or not low <= value <= high:
        limits = f"from {low:g} to {high:g} {unit}".rstrip()
        raise InputError(f"{option(name)} is {value!r}; it must be a number {limits}.")
