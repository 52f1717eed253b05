"""Work on a trend that several stages of the audit ask for."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar, cast
from weakref import WeakKeyDictionary

from loopmon.trends.trend import Trend

P = ParamSpec("P")
R = TypeVar("R")


def once_per_trend(work: Callable[Concatenate[Trend, P], R]) -> Callable[Concatenate[Trend, P], R]:
    """Keep each answer for as long as its trend lives. The answer must not refer to the trend."""
    known: WeakKeyDictionary[Trend, dict[Hashable, R]] = WeakKeyDictionary()

    @wraps(work)
    def remembering(trend: Trend, *args: P.args, **kwargs: P.kwargs) -> R:
        answers, question = known.setdefault(trend, {}), (*args, *kwargs.items())
        if question not in answers:
            answers[question] = work(trend, *args, **kwargs)
        return answers[question]

    return cast("Callable[Concatenate[Trend, P], R]", remembering)
