"""Remedies for keywords that users often give to the wrong function."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def with_remedies(remedies: Mapping[str, str]) -> Callable[[Function], Function]:
    """A decorator that refuses each of these keywords with its remedy, and leaves the signature as it is."""

    def decorate(function: Function) -> Function:
        name = function.__qualname__.removesuffix(".__init__")

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for keyword in keywords:
                if keyword in remedies:
                    raise TypeError(f"{name} takes no {keyword}; {remedies[keyword]}")
            return function(*arguments, **keywords)

        return cast(Function, checked)

    return decorate
