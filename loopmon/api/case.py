"""What identifiers and assessors are given, and what they hand back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from loopmon.api.policy import Policy
from loopmon.control.criteria import StepFigures
from loopmon.control.margins import Margins, UltimatePoint
from loopmon.control.optimum import Optimum, Position
from loopmon.control.pid import Pid
from loopmon.control.process import Process
from loopmon.estimation.model import Model
from loopmon.plant.loop import Loop
from loopmon.trends.episodes import Episode
from loopmon.trends.trend import Trend

Verdict = Literal["ok", "sluggish", "aggressive", "fault", "unknown", "error"]
Evidence = Literal["test", "history", "routine"]
"""What a verdict on the tuning rests on: a move in this window, an earlier one, or none."""
Topic = Literal[
    "oscillation", "stiction", "backlash", "saturation", "valve_travel", "step_response",
    "settings_mismatch", "no_model", "no_excitation", "no_settings", "slow_sampling",
    "compression", "bad_data", "shutdown",
]  # fmt: skip
"""What a finding is about, where the audit or the report must know.

The audit groups oscillations across the plant, follows valve friction from night to night,
remembers that listed settings are in doubt, and drops a remark on the missing model where a rough
one has served. The report lists valves for maintenance, describes a `step_response` as it looks on
a trend, and groups the loops that cannot be judged by what stands in the way.
"""

# The first release had no other way to say these than by the code, and its stored findings and
# the plugins that were written for it still do so.
_STEP_CODES = ("slow_response", "off_band", "fragile", "ringing", "overshoot")
_TOPIC_BY_CODE: dict[str, Topic] = {topic: topic for topic in get_args(Topic)}
_TOPIC_BY_CODE |= dict.fromkeys(_STEP_CODES, "step_response")
_RANK_BY_CODE = {
    "slow_sampling": 10,
    "no_span": 20,
    "inconclusive": 30,
    "no_model": 40,
    "no_settings": 60,
    "no_excitation": 70,
}


@dataclass(frozen=True)
class Finding:
    """Something worth an engineer's attention, with its evidence and the next action.

    A finding flags the loop only if it carries a `verdict`. `evidence` holds the numbers behind
    the message, and `spans` the (start, end) times that it concerns. `voids_model` says that no
    linear model of this data can be trusted, and `bars_retune` that tuning is not the cure. With
    `needs_remedy` the verdict stands only if a safe retune can do better.

    A finding with a `topic` is treated like the built-in one of that kind, whatever its code. One
    with an `obstacle_rank` says why the loop cannot be judged, and the lowest gives the reason.
    """

    code: str
    message: str
    action: str = ""
    verdict: Literal["sluggish", "aggressive", "fault"] | None = None
    evidence: Mapping[str, float] = field(default_factory=dict)
    spans: tuple[tuple[float, float], ...] = ()
    voids_model: bool = False
    bars_retune: bool = False
    needs_remedy: bool = False
    topic: Topic | None = None
    obstacle_rank: int | None = None

    def __post_init__(self) -> None:
        code = str(self.code)  # a plugin's wrong type is named later, with the plugin
        if self.topic is None:
            object.__setattr__(self, "topic", _TOPIC_BY_CODE.get(code))
        if self.obstacle_rank is None:
            object.__setattr__(self, "obstacle_rank", _RANK_BY_CODE.get(code))


@dataclass(frozen=True, eq=False)
class Case:
    """One loop as a plugin sees it.

    Assessors also get what is known by their turn: the trusted `model` or else
    `why_no_model`, the installed `controller` on the loop's basis (listed, or recovered from the
    data), and earlier `findings`, with why the tuning was `cleared` if it was. Where a model is too
    vague to trust, `rough_model` may still bound the process, and `slowest_process` is then its
    cautious one. `previous_verdict` is the last run's.
    """

    loop: Loop
    trend: Trend
    episodes: tuple[Episode, ...]
    policy: Policy = field(default_factory=Policy)
    model: Model | None = None
    why_no_model: str | None = None
    slowest_process: Process | None = None
    controller: Pid | None = None
    findings: tuple[Finding, ...] = ()
    previous_verdict: Verdict | None = None
    rough_model: Model | None = None
    cleared: str | None = None


@dataclass(frozen=True)
class Estimate:
    """An identifier's answer, in PV units per output unit, signed.

    The audit scores `process` and works out its uncertainty. A method that yields no model may
    give a measured `ultimate` point or other `figures` alone.
    """

    process: Process | None = None
    ultimate: UltimatePoint | None = None
    figures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Performance:
    """A loop's setpoint response beside the optimum of its own controller.

    `step` is `measured` on `step_count` recorded steps, or else `simulated` from the model. Where
    the model's dead time is not resolved, J* is an upper bound and `iae_ratio` reads "at least".
    """

    step: StepFigures | None
    source: Literal["measured", "simulated"]
    step_count: int = 0
    optimum: Optimum | None = None
    position: Position | None = None
    margins: Margins | None = None

    @property
    def iae_ratio(self) -> float | None:
        if self.step is None or self.step.iae is None or self.optimum is None:
            return None
        return self.step.iae / self.optimum.iae


@dataclass(frozen=True)
class Assessment:
    """An assessor's answer. `figures` are reported for every loop, flagged or not. `cleared`
    says why the tuning is sound; without it an unflagged loop is `unknown`, not `ok`.
    `labels` give a figure's heading and unit in the report.

    An assessor that judges the tuning without a test gives `evidence` as routine, and may give
    the `routine_model` on which a bounded correction can be checked. That model is not reported.
    """

    findings: tuple[Finding, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)
    performance: Performance | None = None
    cleared: str | None = None
    evidence: Evidence | None = None
    routine_model: Model | None = None
    labels: Mapping[str, tuple[str, str]] = field(default_factory=dict)
