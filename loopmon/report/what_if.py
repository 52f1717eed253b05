"""A trial tuning beside the installed and the proposed one, for the page and the terminal."""

import math
from dataclasses import dataclass

from loopmon.audit.result import LoopResult, Proposal
from loopmon.audit.retuning.cautions import model_cautions, neighbour_cautions
from loopmon.control.pid import noise_gain
from loopmon.plant.systems import NativeSettings, native_settings
from loopmon.report import charts, symptoms, words
from loopmon.report.json_report import Json, plain
from loopmon.report.predictions import behaviour_rows
from loopmon.report.settings import compare_settings

_ROUNDING = 0.005  # settings are typed to three or four digits


@dataclass(frozen=True)
class WhatIf:
    """Three answers of the same safety check."""

    result: LoopResult
    trial: Proposal
    installed: Proposal | None
    proposed: Proposal | None

    @property
    def columns(self) -> dict[str, Proposal]:
        every = {"Installed": self.installed, "Proposed": self.proposed, "Trial": self.trial}
        return {title: its for title, its in every.items() if its}

    @property
    def answer(self) -> str:
        if not self.trial.is_safe:
            return f"This tuning fails the safety check, because {self.trial.lost_because}."
        assert self.result.task
        assert self.trial.prediction
        ms, aim = self.trial.prediction.margins.ms, self.result.task.limits.ms
        if round(ms, 2) > aim:
            return (
                "This tuning passes the safety check, but only as an improvement on the installed "
                f"one: Ms {words.sensitivity(ms)} is still above {aim:g}."
            )
        return "This tuning passes the safety check."

    @property
    def cautions(self) -> list[str]:
        """The trial's own, whatever says that tuning is not the cure, and all that the proposed
        settings carry. Those speak of "these settings", so beside others they are labelled."""
        result, settings = self.result, compare_settings(self.result)
        lines = self._trial_cautions()
        lines += [finding.message for finding in result.findings if finding.bars_retune]
        if result.verdict == "ok" and self.installed and not self.installed.is_safe:
            lines.append(
                "The installed settings are known to run the plant soundly. New ones must keep "
                "more in hand, which is why the same numbers would not pass."
            )
        if result.flagged and not result.retune:
            lines.append(result.action)  # it says why none is proposed
        if symptoms.evidence_of(result) == "routine" or not result.model:
            lines.append("No test has pinned the process down, so these figures are only a guide.")
        lines += model_cautions(result.model) if result.model else ()
        lines += neighbour_cautions(result.loop)
        if result.model and result.task and not result.model.delay_is_resolved:
            delay = words.seconds(result.task.process.delay)
            lines.append(
                f"The dead time is too short to resolve, so to be safe it is taken as {delay}."
            )
        own = set(result.retune.cautions if result.retune else ()) - set(lines)
        label = "" if self._is_the_proposal else "About the proposed settings: "
        lines += [label * (text in own) + text for text in (settings.cautions if settings else ())]
        lines += self.native(self.trial).cautions
        return list(dict.fromkeys(filter(None, lines)))

    @property
    def _is_the_proposal(self) -> bool:
        tried, proposed = self.trial.pid, self.proposed and self.proposed.pid
        return bool(tried and proposed) and all(
            math.isclose(getattr(tried, name) or 0, getattr(proposed, name) or 0, rel_tol=_ROUNDING)
            for name in ("kc", "ti", "td", "setpoint_weight")
        )

    def _trial_cautions(self) -> list[str]:
        pid, task, lines = self.trial.pid, self.result.task, []
        assert pid
        assert task
        installed = task.limits.installed
        vouched = {"installed": installed, "proposed": self.proposed and self.proposed.pid}
        gains = {title: its.kc for title, its in vouched.items() if its}
        may_run_away = any(its.runaway for its in (task.process, *task.limits.variants))
        if may_run_away and gains and pid.kc < (1 - _ROUNDING) * min(gains.values()):
            lines.append(
                f"This trial has less gain than the {' or the '.join(gains)} settings. The data "
                "cannot rule out a process that runs away, which fails with too little gain."
            )
        if pid.ti is None and not (installed and installed.ti is None):
            lines.append(
                "This trial has no integral action, so an upset leaves the PV off its setpoint."
            )
        weight = installed.setpoint_weight if installed else 1.0
        if pid.setpoint_weight < weight and not self._is_the_proposal:
            lines.append(
                "This trial's setpoint response holds only if the controller has a setpoint "
                f"weight, and it is set to {pid.setpoint_weight:g}."
            )
        return lines

    def native(self, proposal: Proposal) -> NativeSettings:
        assert proposal.pid
        return native_settings(self.result.loop, proposal.pid)

    def setting_rows(self) -> list[tuple[str, list[str]]]:
        columns = [self.native(proposal).settings for proposal in self.columns.values()]
        weights = [its.pid.setpoint_weight for its in self.columns.values() if its.pid]
        rows = [
            (
                f"{row[-1].name} ({row[-1].unit})",
                ["off" if its.value is None else words.number(its.value, 4) for its in row],
            )
            for row in zip(*columns, strict=True)
        ]
        return rows + [("Setpoint weight", [*map(words.number, weights)])] * (min(weights) < 1)

    def figure_rows(self) -> list[tuple[str, list[str]]]:
        proposals = list(self.columns.values())
        return [
            *behaviour_rows(self.result, [its.prediction for its in proposals if its.prediction]),
            ("Ms if the model is off", [words.sensitivity(its.worst_ms) for its in proposals]),
            ("Noise on the valve, of what is allowed", [self._noise(its) for its in proposals]),
            (
                "Safety check for new settings",
                ["passes" if its.is_safe else "fails" for its in proposals],
            ),
        ]

    def _noise(self, proposal: Proposal) -> str:
        assert self.result.task
        assert proposal.pid
        limits = self.result.task.limits
        return words.percent(noise_gain(proposal.pid.gains, limits.sample_time) / limits.noise_gain)


def why_no_what_if(result: LoopResult) -> str | None:
    if result.task:
        return None
    if result.unit_doubt:
        doubt = words.sentence(result.unit_doubt)
        return f"no settings can be tried while a unit is in doubt. {doubt}"
    if result.model and result.verdict != "fault":
        return (
            "settings can be tried after the next run, as this one kept no limits to check them by"
        )
    return "there is no model of the process to try settings on"


def what_if_json(what_if: WhatIf) -> Json:
    """The trial's figures, with the other two laid out alike."""
    return {
        "loop": what_if.result.loop.name,
        **_tuning_json(what_if, what_if.trial),
        "cautions": what_if.cautions,
        "installed": what_if.installed and _tuning_json(what_if, what_if.installed),
        "proposed": what_if.proposed and _tuning_json(what_if, what_if.proposed),
    }


def what_if_display(what_if: WhatIf) -> Json:
    """The words and the curves that the page shows."""
    result = what_if.result
    assert result.task
    tunings = {
        title: (its.pid, its.prediction) for title, its in what_if.columns.items() if its.pid
    }
    return {
        "answer": what_if.answer,
        "columns": list(what_if.columns),
        "rows": [*what_if.setting_rows(), *what_if.figure_rows()],
        "responses": charts.response_charts(result, result.task.process, tunings),
    }


def _tuning_json(what_if: WhatIf, proposal: Proposal) -> Json:
    assert proposal.pid
    assert proposal.prediction
    pid, prediction = proposal.pid.in_form("ideal"), proposal.prediction
    step, margins = prediction.setpoint, prediction.margins
    figures: Json = plain(
        {
            "rule": proposal.rule,
            "kc": pid.kc,
            "ti": pid.ti,
            "td": pid.td,
            "setpoint_weight": pid.setpoint_weight,
            "native": what_if.native(proposal).as_dict(),
            "is_safe": proposal.is_safe,
            "objection": proposal.lost_because,
            "is_stable": margins.is_stable,
            "ms": margins.ms,
            "worst_ms": proposal.worst_ms,
            "gain_margin": margins.gain_margin,
            "phase_margin": margins.phase_margin,
            **{
                name: step and getattr(step, name)
                for name in ("iae", "rise_time", "time_to_90", "settling_time", "overshoot")
            },
            "load_iae": prediction.load_iae,
            "output_peak": prediction.output_peak,
        }
    )
    return figures
