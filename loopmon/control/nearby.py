"""Searches among the settings around the installed ones, which are known to run the plant."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.control.limits import Limits, LimitTest
from loopmon.control.pid import Pid, noise_gain
from loopmon.control.process import Process
from loopmon.control.simulation import predict
from loopmon.errors import Declined

_FURTHEST = 12.0  # the factor to search within where the limits set none
_STEPS = 16  # grid points for a factor of three
_TD_FACTORS = (1.0, 0.8, 0.65, 0.5, 0.35, 0.2, 1.25, 1.6, 2.0)
_CLEARANCE = 0.985  # leaves room for rounding the settings to three digits
_MOST_SIMULATIONS = 30
_ALIKE = 0.15  # settings this close, in logarithms, fail for the same reason
# More gain or derivative is the bolder move, since it relies on what the data shows least.
_BOLD = 2.5


def distance(old: Pid, new: Pid) -> float:
    """How large a change is. Adding up the terms' changes favours moving only one of them."""
    pairs = ((new.kc, old.kc), (new.ti, old.ti), (new.td, old.td))
    moves = [math.log(to / at) if to and at else float(bool(to) - bool(at)) for to, at in pairs]
    return float(_distances(np.array([moves]))[0])


def _distances(moves: Floats) -> Floats:
    """Rows hold the logarithms of the factors on kc, ti and td."""
    is_bold = moves * (1, -1, 1) > 0
    sizes: Floats = (np.abs(moves) * np.where(is_bold, _BOLD, 1.0)) @ (1.0, 1.0, 0.7)
    return sizes


def search_nearby(process: Process, limits: Limits, goal: Literal["nearest", "fastest"]) -> Pid:
    """The settings within `limits` that are nearest to the installed ones, or that have the most
    integral action (the most gain, without any). Raises Declined where there are none."""
    installed = limits.installed
    if installed is None:
        raise Declined("the installed settings are not known")
    reach, moves_td = min(limits.change, _FURTHEST), bool(installed.td) and goal == "nearest"
    moves, factors = _moves(reach, goal, installed.ti is not None, moves_td)
    gains, test = _gains(installed, factors), LimitTest(process, limits, points_per_decade=60)
    kc = installed.kc * factors[0]
    is_open = (kc <= limits.kc * _CLEARANCE) & (kc >= 0.999 * limits.least_kc)
    places = np.flatnonzero(is_open)
    for _ in range(_MOST_SIMULATIONS):
        if (found := test.first_robust(gains, places, _CLEARANCE)) is None:
            break
        places = places[found:]
        move = moves[:, places[0]]
        pid = _moved(installed, move)
        if noise_gain(pid.gains, limits.sample_time) > limits.noise_gain * _CLEARANCE:
            is_open = (moves[0] < move[0]) | (moves[2] < move[2])
        elif test.objection(pid, predict(process, pid)) is None:
            return pid
        else:
            is_open = (np.abs(moves - move[:, None]) > _ALIKE).any(axis=0)
        places = places[is_open[places]]
    raise Declined("no settings near the installed ones are within the limits")


@lru_cache(maxsize=8)
def _moves(reach: float, goal: str, moves_ti: bool, moves_td: bool) -> tuple[Floats, Floats]:
    """The logarithms of the factors on kc, ti and td, and the factors. Each move is a column, and
    the best for the goal comes first."""
    count = max(round(_STEPS * math.log(reach) / math.log(3)), 1)
    steps = np.linspace(-1, 1, 2 * count + 1) * math.log(reach)
    rates = np.log(_TD_FACTORS if moves_td else [1.0])
    gain, action, rate = (x.ravel() for x in np.meshgrid(steps, steps, rates))
    if goal == "fastest":  # derivative action acts where the data shows least, so it does not grow
        rate = np.minimum(-gain, 0.0)
    moves = np.column_stack([gain, gain - action, rate])
    moves = moves if moves_ti else moves[gain == action]
    speed = moves[:, 0] - moves[:, 1]
    cost = _distances(moves) if goal == "nearest" else 0.2 * np.abs(moves[:, 1]) - speed
    moves = moves[np.argsort(cost, kind="stable")].T.copy()
    return moves, np.exp(moves)


def _moved(installed: Pid, move: Floats) -> Pid:
    kc, ti, td = np.exp(move).tolist()
    return replace(
        installed, kc=installed.kc * kc, ti=installed.ti and installed.ti * ti, td=installed.td * td
    )


def _gains(installed: Pid, factors: Floats) -> Floats:
    """Rows of kp, ki, kd and the filter time for the moves, as `Pid.gains` gives them."""
    kc, ti, td = factors * np.array([[installed.kc], [installed.ti or math.inf], [installed.td]])
    ki, filter_time = kc / ti, td / installed.filter_n
    if installed.form == "series":
        lead = td - filter_time
        return np.array([kc + ki * lead, ki, (kc - ki * filter_time) * lead, filter_time])
    return np.array([kc, ki, kc * td, filter_time])
