"""How fast a vessel fills, from the flows on its two sides.

A level's own record cannot tell a loop that rolls from a quick loop under a swinging load. Where
another loop measures that load, the level is the sum of the difference between the two flows, and
its rate follows without any test.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from loopmon.audit.fleet.sketch import Sketch
from loopmon.control.arrays import Floats
from loopmon.estimation.reaction.smoothing import block_means

_FEWEST_BINS = 720
_COARSE, _FINE = 16, 2  # bins that are averaged to choose the other flow, and to fit the balance
_LEAST_LIKENESS = 0.5
_SAME_FLOW = 0.02  # of its own movement: one that differs less is the same stream
_FLAT = 1e-6  # of its range: a signal that strays less from a straight line tells nothing
_AGES = (0, 1, 2, 4, 8, 16, 32)  # points; the past between each two is averaged
_TRIED = 1.2 ** np.arange(-12, 13)  # times the rate at which the two flows balance
_ROUNDS = 5
# In chi-square: what the other flow must explain, and the edge of what the data allows.
_TELLING, _POSSIBLE = 50.0, 9.0
_AGREES = 1.6  # the factor within which the level's movement must bear out that rate
_SLACK = 1.4


@dataclass(frozen=True)
class Balance:
    """The `flow` on the vessel's other side, and the least and the most `rate` at which the level
    moves, in PV units a second for each unit of its output."""

    flow: str
    rate: tuple[float, float]


def balances(group: list[Sketch], masters: Mapping[str, str]) -> dict[str, Balance]:
    """For each level whose movement one of the `group`'s flows accounts for."""
    flows = [one for one in group if one.kind == "flow" and _is_flowing(one.pv)]
    levels = [one for one in group if one.kind == "level" and one.pv is not None]
    if not (flows and levels) or group[0].bins.count < _FEWEST_BINS:
        return {}
    shares = np.array([_share(one.pv) for one in flows if one.pv is not None])
    coarse, found = np.array([_across_points(share) for share in shares]), {}
    slaves: dict[str, list[Sketch]] = {level.name: [] for level in levels}
    for one in group:
        if (master := masters.get(one.name)) in slaves:
            slaves[master].append(one)
    for level in levels:
        assert level.pv is not None
        if (own := _own_flow(level, slaves[level.name])) is None:
            continue
        pv, share = level.pv.astype(float), _share(own)
        other = _likeliest(pv, _across_points(share), coarse)
        if other is not None and (rates := _rates(pv, share, shares[other])):
            scale = float(own.mean()) * level.bins.width * _FINE
            found[level.name] = Balance(flows[other].name, (rates[0] / scale, rates[1] / scale))
    return found


def _is_flowing(flow: Floats | None) -> bool:
    return flow is not None and bool(flow.mean() > flow.std() > 0)


def _share(flow: Floats) -> Floats:
    """Flows that balance are equal on average, whatever their units."""
    share: Floats = flow / flow.mean(dtype=float) - 1
    return share


def _own_flow(level: Sketch, slaves: list[Sketch]) -> Floats | None:
    """The flow that the level's output sets, in the output's units."""
    if not slaves:
        return level.op if _is_flowing(level.op) else None
    flow, asked = slaves[0].pv, slaves[0].moving_sp
    if len(slaves) > 1 or slaves[0].kind != "flow" or flow is None or asked is None:
        return None
    moves = np.diff(level.op)
    per_output = abs(float(np.diff(asked) @ moves)) / (float(moves @ moves) or math.inf)
    return flow / per_output if per_output and _is_flowing(flow) else None


def _across_points(flow: Floats) -> Floats:
    """The mean flow from the middle of each coarse point to the middle of the next."""
    means = block_means(flow, _COARSE)
    return (means[1:] + means[:-1]) / 2


def _likeliest(level: Floats, own: Floats, others: Floats) -> int | None:
    """The flow whose difference from the level's `own` is most like the level's changes."""
    changes, differences = np.diff(block_means(level, _COARSE)), others - own
    changes -= changes.mean()
    sizes = np.linalg.norm(differences, axis=1)
    sizes[sizes <= _SAME_FLOW * np.linalg.norm(own)] = np.inf
    likeness = np.abs(differences @ changes) / sizes / (np.linalg.norm(changes) or np.inf)
    return int(likeness.argmax()) if likeness.max() > _LEAST_LIKENESS else None


def _rates(level: Floats, own: Floats, other: Floats) -> tuple[float, float] | None:
    """How far the level moves in a point for a flow of one share, at least and at most.

    Feedback ties the level's own flow to the level, so that flow's effect is hard to see. The other
    flow's effect is plain, and is the same if the two balance. The level must bear that out.
    """
    level, own, other = (block_means(values, _FINE) for values in (level, own, other))
    gathered = [np.append(0.0, np.cumsum(flow)[:-1]) for flow in (-own, other)]
    past = _with_past(np.array([level, *gathered]))
    if (np.ptp(past[::2, 0], axis=1) <= _FLAT * np.ptp([level, gathered[1]], axis=1)).any():
        return None  # as after a feed that froze early in the window
    rows = past.reshape(-1, past.shape[-1])
    products = (rows @ rows.T).reshape(*past.shape[:2], *past.shape[:2])

    def misfits(weights: Floats, free: tuple[int, int] | None) -> tuple[Floats, Floats]:
        squares, fitted = _fitted(products, weights, free)
        return past.shape[-1] * np.log(np.maximum(squares, 1e-300)), fitted

    _, (balanced,) = misfits(np.array([[1.0, 0.0, 0.0]]), (1, 1))
    tried = np.column_stack([np.ones(len(_TRIED)), np.outer(_TRIED, [balanced[1], 0.0])])
    without, _ = misfits(tried, None)
    tried[:, 2] = balanced[2]
    with_other, weights = misfits(tried, (0, 1))
    rate = weights[with_other.argmin(), 2] * np.sign(balanced[1])
    allowed = abs(balanced[1]) * _TRIED[with_other <= with_other.min() + _POSSIBLE]
    is_told = without.min() - with_other.min() > _TELLING
    if not (is_told and allowed[0] / _AGREES < rate < allowed[-1] * _AGREES):
        return None
    return float(rate / _SLACK), float(max(rate, allowed[-1]) * _SLACK)


def _with_past(signals: Floats) -> Floats:
    """For each signal, rows of its present value and of its means further and further back, all
    without their straight-line trend, which a meter's error would give."""
    count, oldest = signals.shape[1], _AGES[-1]
    sums = np.pad(np.cumsum(signals - signals[:, :1], axis=1), ((0, 0), (1, 0)))
    rows = [
        (sums[:, oldest - near : count - near] - sums[:, oldest - far : count - far]) / (far - near)
        for near, far in pairwise((-1, *_AGES))
    ]
    past: Floats = np.stack(rows, axis=1)
    time = np.linspace(-1, 1, count - oldest)
    past -= past.mean(axis=2, keepdims=True)
    past -= (past @ time / (time @ time))[..., None] * time
    return past


def _fitted(
    products: Floats, weights: Floats, free: tuple[int, int] | None
) -> tuple[Floats, Floats]:
    """For each row of `weights`, the squared error in predicting that sum of the signals from its
    own past, and the weights once the two flows' are moved along `free` to their best.

    The predictor and the weights are improved in turn (Cochrane and Orcutt, 1949).
    """
    way = np.array([0.0, *(free or (0, 0))])
    for _ in range(_ROUNDS if free else 1):
        by_age = np.einsum("ni,iajb,nj->nab", weights, products, weights)
        least = 1e-12 * np.abs(by_age).max(axis=(1, 2), keepdims=True) + 1e-300
        ridge = least * np.eye(len(_AGES) - 1)
        older = np.linalg.solve(by_age[:, 1:, 1:] + ridge, by_age[:, 1:, :1])[..., 0]
        errors = np.column_stack([np.ones(len(older)), -older])
        by_signal = np.einsum("na,iajb,nb->nij", errors, products, errors)
        if free:
            pull = by_signal @ way
            weights = weights - np.outer(
                (pull * weights).sum(axis=1) / np.maximum(pull @ way, 1e-300), way
            )
    return np.einsum("ni,nij,nj->n", weights, by_signal, weights), weights
