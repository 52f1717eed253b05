"""Does a valve with friction predict the PV better than a valve that follows the output?

This is Hammerstein identification. Each candidate valve turns the output into a stem position, and
a linear regression predicts the PV from the past. Every regression gets the same long memory of PV
and output, so that a stem cannot win merely by remembering a level, and the linear rival gets the
output's square, so that it cannot win by imitating a curved valve.

The stem is tried in place of the output, and beside it. The second way still works under a heavy
wandering load, where the output is worth keeping for what it says about that load.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from loopmon.api.behaviour import stem_positions
from loopmon.api.signals import Flags, Floats, lagged, median
from loopmon.assessors._stem_regression import StemFit, StemRegression
from loopmon.assessors._swings import Swings

_Valves = tuple[tuple[float, float], ...]  # (band, jump)

_BANDS = (0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.94, 1.0)  # of the output's usual swing
_JUMPS = (0.0, 0.4, 1.0)  # of the band
_VALVES = tuple((band, jump) for band in _BANDS for jump in _JUMPS)
# The coarse scale forgives a stem that breaks away early or late; the fine ones see narrow bands.
_POINTS_PER_PERIOD = (12, 24, 48)
_NEAR, _FINE_JUMPS, _FINEST = (0.75, 0.87, 1.0, 1.15, 1.3), (0.0, 0.25, 0.5, 1.0), 80
_MEMORIES = (2.5, 9.5, 39.5)  # time constants, in points
_FEWEST_TERMS, _FEWEST_ROWS = 4, 30

_CERTAIN, _LEAST_EXTRA = 2.3, 0.1  # what a stem needs in place of the output
_STEADY, _PUSH, _CLEAR_OF_NOISE = 3.3, 3.0, 20.0  # and what it needs beside it
_MOST_OF_SWING, _NOISE_IN_SWING = 0.55, 6.0
_ONE_SCALE = 1.7  # times the push, where the swings are too short for a second scale
_SUGGESTIVE_PUSH, _PLAIN = 2.5, 5.0
_NEGLIGIBLE = 0.025
_ROUGH = 1.35
_HOPELESS = 0.05  # so small an extra gain, with no push, needs no closer look
_REFUTED, _SURE = -0.2, 2.0  # every valve with friction predicts this much worse, this surely


@dataclass(frozen=True)
class _Replacing:
    """The best stem in place of the output. It removes the share `gain` of the linear rival's
    squared error, which is `certainty` standard errors. It `is_clear` if that is beyond doubt and
    the output explains less of what is left: a stuck stem lets nothing through."""

    band: float
    gain: float
    certainty: float
    is_clear: bool
    is_backward: bool


@dataclass(frozen=True)
class _Beside:
    """The best stem beside the output. It removes the share `gain` of the error, with a
    `steadiness` over the swings, and moves the PV the right way with a `push`, both in standard
    errors. Its `roughness` is only worked out for a valve that is found to have friction."""

    band: float
    jump: float
    gain: float
    steadiness: float
    push: float
    roughness: Callable[[], float]


@dataclass(frozen=True)
class FrictionFit:
    """The best valve's `band` in output units, the share `gain` of the squared prediction error
    that it removes, and the `certainty` in standard errors. A stem that `slips` moves in jumps, and
    one that `is_forward` moves the PV the right way at every scale."""

    band: float
    gain: float
    certainty: float
    slips: bool = False
    is_convincing: bool = False
    is_suggestive: bool = False
    is_forward: bool = False
    rules_out_friction: bool = False


def fit_friction(swings: Swings) -> FrictionFit | None:
    """The best valve with friction, or None where there is too little to fit."""
    if not np.ptp(swings.pv) > 0:
        return None
    signals = _signals(swings, _VALVES)
    widths = {max(round(swings.period / points), 1) for points in _POINTS_PER_PERIOD}
    fits: list[tuple[_Replacing, _Beside]] = []
    for width in sorted(widths, reverse=True):
        if fit := _fit(swings, _VALVES, signals, width):
            fits.append(fit)
            if _settles_it(*fit):
                break
    if not fits:
        return None
    best = _weighed(fits, swings)
    return _refined(best, swings) if best.is_convincing else best


def _settles_it(alone: _Replacing, beside: _Beside) -> bool:
    """Whether friction is so plainly absent or present that a finer scale would add nothing."""
    is_absent = beside.gain < _HOPELESS and beside.push < _SUGGESTIVE_PUSH
    is_clear = alone.is_clear and not alone.is_backward and beside.gain > _LEAST_EXTRA
    return is_absent or (is_clear and min(alone.certainty, beside.steadiness, beside.push) > _PLAIN)


def _signals(swings: Swings, valves: _Valves) -> tuple[Floats, Floats]:
    """Columns of the PV, the output, its square and the good samples, and columns of each valve's
    stem. All are scaled to about one."""
    op = (swings.op - swings.op.mean()) / swings.size
    pv = (swings.pv - swings.pv.mean()) / swings.pv.std()
    bands, jumps = np.array(valves).T.copy()
    return np.column_stack([pv, op, op**2, swings.good]), stem_positions(op, bands, bands * jumps)


def _refined(best: FrictionFit, swings: Swings) -> FrictionFit:
    """A closer look at the band and the jump, which averaging blurs."""
    valves = tuple((best.band / swings.size * near, jump) for near in _NEAR for jump in _FINE_JUMPS)
    fit = _fit(swings, valves, _signals(swings, valves), max(round(swings.period / _FINEST), 1))
    if fit is None or fit[1].push <= 0:
        return best
    _, close = fit
    return replace(best, band=close.band, slips=close.jump >= 0.5 or close.roughness() > _ROUGH)


def _weighed(fits: list[tuple[_Replacing, _Beside]], swings: Swings) -> FrictionFit:
    """What the fits at all scales add up to."""
    # Under a load that switches, the stem that fits best moves the PV the wrong way.
    is_backward = (
        np.mean([a.is_backward and (b.push < 0 or a.certainty > _SURE) for a, b in fits]) >= 0.5
    )
    is_backward |= max(beside.push for _, beside in fits) < -_SURE
    is_worse = all(alone.gain < _REFUTED and alone.certainty < -_SURE for alone, _ in fits)
    clear = [
        alone
        for alone, beside in fits
        if alone.is_clear and not alone.is_backward
        if beside.gain > _LEAST_EXTRA and beside.steadiness > _SURE
    ]
    if clear and not is_backward:
        one = max(clear, key=lambda fit: fit.certainty)
        return FrictionFit(one.band, one.gain, one.certainty, is_convincing=True)
    best = max((beside for _, beside in fits), key=lambda fit: fit.steadiness)
    push = min(beside.push for _, beside in fits)  # chance seldom holds at every scale
    push /= _ONE_SCALE if len(fits) == 1 else 1
    # A band that is little wider than the output's noise may be only a filter of that noise.
    least = _NOISE_IN_SWING if best.band > _MOST_OF_SWING * swings.size else _CLEAR_OF_NOISE
    is_wide = best.band > least * swings.op_noise and best.gain > _NEGLIGIBLE
    return FrictionFit(
        best.band,
        best.gain,
        best.steadiness,
        is_convincing=is_wide and best.steadiness > _STEADY and push > _PUSH,
        is_suggestive=is_wide and best.steadiness > _STEADY - 0.8 and push > _SUGGESTIVE_PUSH,
        is_forward=push > _PUSH,
        rules_out_friction=bool(is_worse or is_backward),
    )


def _fit(
    swings: Swings, valves: _Valves, signals: tuple[Floats, Floats], width: int
) -> tuple[_Replacing, _Beside] | None:
    reach = max(int(swings.period / width / 4) + 1, _FEWEST_TERMS)
    if len(swings.pv) // width < _FEWEST_ROWS + reach:
        return None
    level, output, square, good = _averaged(signals[0], width).T.copy()
    bad = np.cumsum(np.append(False, good <= 0.8))
    rows = bad[reach + 1 :] == bad[: -reach - 1]
    if rows.sum() < max(_FEWEST_ROWS, 4 * reach):
        return None
    # The present output is left out: it answers the present PV rather than causing it.
    pv, op, squared = (_past(values, reach) for values in (level, output, square))
    memory = [lagged(level - level[0], time)[:-reach] for time in _MEMORIES]
    memory += [lagged(output - output[0], time)[:-reach] for time in _MEMORIES[1:]]
    # Load steps make calm and upset times differ, which any nonlinear term would pick up.
    bends = [pv[-1] - sum(pv) / reach, pv[-1] - pv[-2], pv[-1] - median(pv[-1] * rows)]
    upsets = [np.tanh(bend / (2 * median(np.abs(bend[rows])) + 1e-9)) for bend in bends]
    own: list[list[Floats]] = [[np.ones(len(rows))], pv, *([term] for term in memory)]
    groups = [*own, op, squared[-3:], *([term] for term in upsets)]
    stems = _averaged(signals[1], width)
    regression = StemRegression(level[reach:], groups, stems, rows)
    places, by_pv = (np.arange(sum(map(len, some))) for some in (groups, own))
    with_op = places[: len(by_pv) + reach]

    stem = regression.best_stem(by_pv)
    linear = regression.misses(places[: -len(upsets)])
    saving = linear - stem.misses
    if linear.mean() < 1e-10 or not (certainty := _standard_errors(saving)):
        return None
    gain, is_clear = float(saving.sum() / linear.sum()), False
    if certainty > _CERTAIN:
        leaky = regression.best_stem(with_op, among=np.array([stem.valve]))
        is_clear = bool(1 - leaky.misses.sum() / stem.misses.sum() < gain)
    alone = _Replacing(
        band=valves[stem.valve][0] * swings.size,
        gain=gain,
        certainty=certainty,
        is_clear=is_clear,
        is_backward=bool(swings.action * stem.weights.sum() < 0),
    )

    full = places[places != len(with_op)]  # the square's oldest value is left out
    stem, before = regression.best_stem(full), regression.misses(full)
    savings = _sums_of_parts(before - stem.misses, min(max(swings.count, 6), 24))
    covariance = np.linalg.inv(stem.information) * stem.misses.mean()
    return alone, _Beside(
        band=valves[stem.valve][0] * swings.size,
        jump=valves[stem.valve][1],
        gain=float(1 - stem.misses.sum() / max(before.sum(), 1e-30)),
        steadiness=_standard_errors(savings),
        push=swings.action * _first_response(stem.weights, covariance),
        roughness=partial(_roughness, stem, stems, rows),
    )


def _roughness(stem: StemFit, stems: Floats, rows: Flags) -> float:
    """The squared error on the move over that at rest. Slips come at moments that no model
    foresees, whereas a valve with backlash slides smoothly."""
    moves = np.abs(np.diff(stems[:-1, stem.valve]))
    sliding = np.correlate(moves, np.abs(stem.weights[1:]))[rows]
    misses = stem.misses[sliding.argsort(kind="stable")]
    at_rest, on_the_move = misses[: (len(misses) + 2) // 3], misses[-(len(misses) // 3) :]
    return float(on_the_move.mean() / max(at_rest.mean(), 1e-30))


def _first_response(weights: Floats, covariance: Floats) -> float:
    """The first marked part of the PV's answer to a step of the stem, in standard errors."""
    variances = covariance[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()
    response = np.cumsum(weights[::-1]) / np.sqrt(np.maximum(variances, 1e-30))
    return float(response[np.argmax(np.abs(response) >= 0.6 * np.abs(response).max())])


def _standard_errors(savings: Floats) -> float:
    return float(savings.mean() / (savings.std() or np.inf) * np.sqrt(len(savings)))


def _sums_of_parts(values: Floats, count: int) -> Floats:
    """Of `count` parts in a row, as near equal as can be."""
    size, longer = divmod(len(values), count)
    places = np.arange(count)
    return np.add.reduceat(values, places * size + np.minimum(places, longer))


def _averaged(columns: Floats, width: int) -> Floats:
    count = len(columns) // width
    blocks = columns[: count * width].reshape(count, width, -1)
    means: Floats = np.full(width, 1 / width) @ blocks if width > 1 else columns
    return means


def _past(values: Floats, reach: int) -> list[Floats]:
    """The `reach` values that came before each moment, oldest first."""
    return [values[age : age - reach] for age in range(reach)]
