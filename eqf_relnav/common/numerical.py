"""Tell arithmetic that has broken down from a mistake in the program."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

# `math` raises a plain ValueError for the likes of sqrt(−1). The second is its wording from 3.14.
_OUT_OF_DOMAIN = ("math domain error", "expected a ")


class NumericalFailure(ArithmeticError):
    """A state is no longer finite, or a covariance is no longer positive definite."""


def numerical(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function raise NumericalFailure where its arithmetic fails. Other errors pass."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise NumericalFailure(str(error)) from error
        except ValueError as error:
            if str(error).startswith(_OUT_OF_DOMAIN):
                raise NumericalFailure(str(error)) from error
            raise

    return call
