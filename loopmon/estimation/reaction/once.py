"""Preparation that several identifiers share is done once for each case."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Protocol, TypeVar

from loopmon.errors import Declined
from loopmon.trends.episodes import Episode
from loopmon.trends.trend import Trend

Prepared = TypeVar("Prepared")


class _Case(Protocol):
    """What is needed of `loopmon.api.Case`, which lies in a higher layer."""

    @property
    def trend(self) -> Trend: ...
    @property
    def episodes(self) -> tuple[Episode, ...]: ...


def once_per_case(
    prepare: Callable[[Trend, tuple[Episode, ...]], Prepared],
) -> Callable[[_Case], Prepared]:
    """Remember the latest case's result, or the reason why there is none."""

    @lru_cache(maxsize=1)
    def outcome(trend: Trend, episodes: tuple[Episode, ...]) -> Prepared | Declined:
        try:
            return prepare(trend, episodes)
        except Declined as reason:
            return Declined(str(reason))  # its traceback would keep the whole audit in memory

    @wraps(prepare)
    def prepared(case: _Case) -> Prepared:
        result = outcome(case.trend, case.episodes)
        if isinstance(result, Declined):
            raise Declined(str(result))
        return result

    return prepared
