"""Which samples of a trend are worth fitting to."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from loopmon.control.arrays import Flags
from loopmon.trends.episodes import Episode
from loopmon.trends.pace import response_samples
from loopmon.trends.quantiles import median
from loopmon.trends.trend import Trend

_LEAD_IN, _ANSWER, _AFTERMATH = 6, 5, 12  # in response times
_POINTS_PER_STEP_RESPONSE, _POINTS_PER_MOVE_RESPONSE = 100, 25  # finer data is averaged down
_FEWEST_POINTS_PER_RESPONSE = 10
_MOST_POINTS = 5000
_MOST_EPISODES = 12


@dataclass(frozen=True, eq=False)
class Windows:
    """The `wanted` samples around the largest `episodes`, and the `excited` ones among them, in
    which the PV answers. `pace` is the loop's response time and `block` the number of samples to
    average into a point. `swing` is the PV's largest movement."""

    episodes: tuple[Episode, ...]
    wanted: Flags
    excited: Flags
    pace: int
    block: int
    swing: float


@lru_cache(maxsize=1)
def excitation_windows(trend: Trend, episodes: tuple[Episode, ...]) -> Windows:
    swings = {episode: _pv_swing(trend, episode) for episode in episodes}
    for episode, later in reversed(list(pairwise(episodes))):
        if _are_one_test(episode, later):  # it is taken from its start, where the PV was at rest
            swings[episode] = max(swings[episode], swings[later])
    chosen = sorted(episodes, key=lambda episode: -swings[episode])[:_MOST_EPISODES]
    pace = int(median([response_samples(trend, episode) for episode in chosen]))
    is_stepped = all(episode.is_step for episode in chosen)
    block = max(1, pace // (_POINTS_PER_STEP_RESPONSE if is_stepped else _POINTS_PER_MOVE_RESPONSE))
    if not is_stepped:  # a faint movement needs the whole record more than it needs fine detail
        needed = math.ceil(sum(episode.stop - episode.at for episode in chosen) / _MOST_POINTS)
        block = max(block, min(needed, pace // _FEWEST_POINTS_PER_RESPONSE))
    wanted, excited = np.zeros(len(trend), bool), np.zeros(len(trend), bool)
    for episode in chosen:
        room = _MOST_POINTS * block - int(wanted.sum())
        if room < _ANSWER * pace:
            break
        begin, end = _moving_part(trend, episode, room)
        first = begin
        if begin == episode.at:
            # A lead-in may reach back across a change of mode, but not into another episode.
            follows = any(
                other.at <= episode.start < other.stop and other is not episode
                for other in episodes
            )
            first = max(episode.start if follows else 0, begin - max(_LEAD_IN * pace, 40))
            first = begin - (begin - first) // block * block  # a step falls between two blocks
        last = _last_of_test(episode, episodes)
        # The controller's recovery from a test in manual still shows the process.
        recovers = not last.is_closed_loop and trend.closed[last.stop : last.stop + 1].any()
        limit = last.stop + (_ANSWER * pace if recovers else 0)
        wanted[first : min(limit, end + max(_AFTERMATH * pace, 100))] = True
        excited[begin : min(last.stop, end + _ANSWER * pace + 5)] = True
    return Windows(tuple(chosen), wanted, excited, pace, block, max(swings.values()))


def _are_one_test(episode: Episode, later: Episode) -> bool:
    return episode.kind == later.kind == "bump" and later.at == episode.stop


def _last_of_test(episode: Episode, episodes: tuple[Episode, ...]) -> Episode:
    """Bumps that follow each other are one test: each hold may be too short to say much alone."""
    for later in episodes:
        if _are_one_test(episode, later):
            episode = later
    return episode


def _pv_swing(trend: Trend, episode: Episode) -> float:
    span = slice(max(episode.at - 1, 0), episode.stop)
    return float(np.ptp(trend.pv[span][trend.usable[span]]))


def _moving_part(trend: Trend, episode: Episode, longest: int) -> tuple[int, int]:
    """The samples in which the excitation itself moves: the liveliest `longest` of them."""
    if episode.is_step:
        return episode.at, episode.at
    if trend.sp is None or episode.kind == "relay":
        return episode.at, min(episode.stop, episode.at + longest)
    travel = np.nancumsum(np.abs(np.diff(trend.sp[episode.at - 1 : episode.stop])))
    length = int(np.argmax(travel)) + 1
    if length <= longest:
        return episode.at, episode.at + length
    begin = episode.at + int(np.argmax(travel[longest:] - travel[:-longest]))
    return begin, begin + longest
