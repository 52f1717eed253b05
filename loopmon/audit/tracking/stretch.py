"""Judging a stretch of data under one tuning, in the light of the timeline and adding to it."""

from dataclasses import replace

from loopmon.api import Assessment, Case, Finding, predict
from loopmon.audit.judging import Examination, assess, conclude, examine
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult
from loopmon.audit.retuning.units import hides_the_gain
from loopmon.audit.thinned_trend import thin_trend
from loopmon.audit.timeline.drift import drift_findings
from loopmon.audit.timeline.entries import GAIN_ONLY, ProcessTest, Timeline
from loopmon.audit.timeline.follow_up import origin_of
from loopmon.audit.timeline.kept_model import Withheld, age_finding, is_contradicted, kept_model
from loopmon.audit.timeline.pooling import Pool, pool
from loopmon.audit.timeline.process_tests import counting, recorded_test, with_test, without_tests
from loopmon.audit.tracking.settings import installed, with_seen
from loopmon.audit.tracking.verdicts import (
    TUNING_VERDICTS,
    predicted_performance,
    with_recorded_verdict,
    with_verdict,
)


class Stretch:
    """One pass over a case. `timeline` is then the one that includes it."""

    def __init__(self, timeline: Timeline, registry: Registry, guard: Guard) -> None:
        self.timeline, self._registry, self._guard = timeline, registry, guard

    def identify(self, case: Case) -> tuple[Finding, ...]:
        """For data that may hold two tunings. It says nothing of either, but the process is one."""
        found = examine(case, self._registry, self._guard)
        assessed, _ = assess(found.case, self._registry, self._guard)
        self._enter_test(found, assessed)
        return assessed.findings

    def judge(
        self, case: Case, known: tuple[Finding, ...] = (), is_plotted: bool = False
    ) -> LoopResult:
        """`known` are findings that hold for this stretch, though made outside it."""
        now = case.trend.time_at(len(case.trend))
        found = self._with_settings(examine(case, self._registry, self._guard), now)
        own = replace(found.case, findings=(*known, *found.case.findings))
        if own.model:
            pooled = self._pooled_with(recorded_test(own, own.model), own)
            case, assessment = self._assess(replace(own, model=pooled.model))
            if _conflict(case) and pooled.model is not own.model:
                pooled = Pool(own.model, ())
                case, assessment = self._assess(own)
            identified, kept = replace(found.identified, model=pooled.model), None
        else:
            kept, case, assessment = self._assess_on_kept_model(own, now)
            identified = found.identified
        self._enter_test(found, case)
        concluding = replace(found, case=case, identified=identified)
        result = conclude(concluding, assessment, self._registry, self._guard)
        if is_plotted:
            result = replace(result, exhibit=thin_trend(case))
        if kept and result.model:
            age = age_finding(kept, now, case.policy.memory_days)
            result = replace(result, model_is_kept=True, findings=(*result.findings, age))
        self._enter_verdict(case, result, now)
        if result.model:
            result = replace(result, findings=(*result.findings, *self._drift(case)))
        return result

    def _with_settings(self, found: Examination, now: float) -> Examination:
        case, is_tagged = found.case, self.timeline.is_tagged
        if is_tagged:
            case = replace(case, findings=tuple(_about_tags(f, found) for f in case.findings))
        self.timeline = with_seen(self.timeline, case, found.controller, now)
        tuning = self.timeline.tunings[-1]
        controller, findings = installed(tuning, case, found.controller, is_tagged)
        if tuning.conflict and case.model is None:
            findings += (tuning.conflict,)
        if any(its.seen_at and not its.is_recovered for its in self.timeline.tunings[:-1]):
            # Listed settings have fitted the output before, so it is the gain that has changed.
            case = replace(case, loop=replace(case.loop, op_span_is_listed=True))
        has_model = case.model or case.rough_model or counting(self.timeline, case.loop)
        is_usable = not (has_model and hides_the_gain(case, controller))
        case = replace(
            case,
            controller=controller.pid if controller and is_usable else None,
            findings=findings,
            previous_verdict=tuning.verdicts[-1].verdict if tuning.verdicts else None,
        )
        if tuning.is_retune and tuning.pid and tuning.predicted is None:
            self._predict(case)
        return replace(found, case=case, controller=controller)

    def _predict(self, case: Case) -> None:
        tuning, loop = self.timeline.tunings[-1], case.loop
        origin = origin_of(self.timeline)
        began = (tuning if origin is None else self.timeline.tunings[origin + 1]).since
        tests = [test for test in counting(self.timeline, loop) if test.start < began]
        if tuning.pid and tests and (before := pool(tests, tests[-1].output, loop.op_range)):
            prediction = predict(loop.on_basis(before.model.cautious_process), tuning.pid)
            self.timeline = self.timeline.amended(
                replace(tuning, predicted=predicted_performance(prediction))
            )

    def _pooled_with(self, test: ProcessTest, case: Case) -> Pool:
        tests = counting(with_test(self.timeline, test, case.loop), case.loop)
        tests = [*(its for its in tests if its.start < test.start), test]
        return pool(tests, test.output, case.loop.op_range) or Pool(test.model, (test,))

    def _assess(self, case: Case) -> tuple[Case, Assessment]:
        return assess(case, self._registry, self._guard)

    def _assess_on_kept_model(self, own: Case, now: float) -> tuple[Pool | None, Case, Assessment]:
        kept = kept_model(self.timeline, own, now)
        if isinstance(kept, Pool):
            case, assessment = self._assess(replace(own, model=kept.model, why_no_model=None))
            if not is_contradicted(kept, case):
                return kept, *with_recorded_verdict(self.timeline.tunings[-1], case, assessment)
            kept = Withheld("the loop no longer behaves as its earlier model says", True)
        if kept:
            own = replace(own, why_no_model=f"{own.why_no_model}, and {kept.why}")
            if kept.is_refuted:
                self.timeline = without_tests(self.timeline, kept.why, own.trend.start)
        return None, *self._assess(own)

    def _enter_test(self, found: Examination, assessed: Case) -> None:
        trend = assessed.trend
        if any(finding.voids_model and finding.verdict for finding in assessed.findings):
            why = "a fault was found since, and its repair may change the process"
            self.timeline = without_tests(self.timeline, why, trend.time_at(len(trend)))
        elif found.case.model and assessed.model:
            test = recorded_test(found.case, found.case.model, assessed.findings)
            self.timeline = with_test(self.timeline, test, assessed.loop)

    def _enter_verdict(self, case: Case, result: LoopResult, now: float) -> None:
        """A conflict stands until the settings are corrected, or a new test finds none."""
        tuning, conflict = self.timeline.tunings[-1], _conflict(case)
        if conflict or (result.model and result.verdict in TUNING_VERDICTS):
            tuning = replace(tuning, conflict=conflict)
        self.timeline = self.timeline.amended(with_verdict(tuning, case, result, now))

    def _drift(self, case: Case) -> tuple[Finding, ...]:
        """Since the last test before the latest retune, which those settings were made for."""
        tests = [test for test in self.timeline.tests if test.dropped in ("", GAIN_ONLY)]
        before = sum(test.start < self.timeline.retuned_at for test in tests)
        return drift_findings(
            tests[max(before - 1, 0) :], case.loop.op_range, case.policy.gain_drift
        )


def _conflict(case: Case) -> Finding | None:
    """The finding that the settings or the model must be wrong."""
    conflicts = (f for f in case.findings if f.topic == "settings_mismatch" and f.bars_retune)
    return next(conflicts, None)


def _about_tags(finding: Finding, found: Examination) -> Finding:
    if finding.topic != "settings_mismatch" or found.controller is None:
        return finding
    return replace(
        finding,
        message=f"The settings tags say {found.case.loop.settings}, but the output behaves like "
        f"{found.controller.pid}. The loop is judged on what the data shows.",
        action="Check the tags, the system and the PV span in the loop list.",
    )
