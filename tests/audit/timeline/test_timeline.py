"""Nights in a row, each audited with the timeline that the night before left."""

from dataclasses import replace

import numpy as np
import pytest

from loopmon.api import Loop, Model, Pid, Policy, Process, Samples
from loopmon.audit.loop import audit_loop
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult, Window
from loopmon.audit.timeline.drift import drift_findings
from loopmon.audit.timeline.entries import ProcessTest, ReportedRetune, Timeline
from loopmon.audit.timeline.pooling import pool
from loopmon.audit.tracking.friction import FIGURE, with_friction
from loopmon.store.packing import pack, unpack
from loopmon.testing.simulator import MARCH_2026, Scenario, simulate
from loopmon.trends.samples import Signals
from tests.scenarios import sensitivity_peak

DAY = 86_400
PROCESS = Process.fopdt(2.0, 60.0, 12.0)
# Under PI, a response that never overshoots has IAE = Ti / (Kc K): 200 s here, near ten times J*.
SLOW = Pid(0.15, 60.0)
SOUND = Pid(1.25, 60.0)  # SIMC with its usual closed-loop time constant
STEPS = ((400, 5.0), (2000, -5.0))


@pytest.fixture(scope="module")
def registry():
    return Registry()


class Nights:
    def __init__(self, registry):
        self.registry, self.last, self.day = registry, None, 0

    def __call__(self, pid, listed="same", steps=STEPS, process=PROCESS, loop=None, **more):
        policy = more.pop("policy", Policy())
        self.day += more.pop("days_later", 1)
        scenario = Scenario(
            process, pid, 3600, 2.0, seed=self.day, start=MARCH_2026 + self.day * DAY,
            setpoint_steps=steps, **{"noise": 0.03, "load_wander": (0.05, 200), **more},
        )  # fmt: skip
        loop = replace(loop or Loop("TIC1"), settings=pid if listed == "same" else listed)
        return self.audit(loop, simulate(scenario), policy)

    def audit(self, loop, signals, policy):
        timeline = self.last and self.last.timeline
        result = audit_loop(loop, signals, self.registry, policy, timeline)
        assert result.verdict != "error", result.reason
        self.last = unpack(pack(replace(result, exhibit=None)), LoopResult)
        return self.last


@pytest.fixture
def night(registry):
    return Nights(registry)


def made_test(day, process, error=0.05, output=50.0):
    model = Model("made", process, (), 0.99, error, error, process.delay, True, True, day * DAY + 1)
    return ProcessTest(day * DAY, day * DAY + 1, model, output)


def codes(result):
    return {finding.code for finding in result.findings}


def test_a_quiet_night_alone_cannot_be_judged(night):
    assert night(SLOW, steps=()).verdict == "unknown"


def test_a_kept_model_judges_quiet_nights_and_shows_its_age(night):
    first = night(SLOW)
    quiet = night(SLOW, steps=(), days_later=3)
    assert (first.verdict, quiet.verdict) == ("sluggish", "sluggish")
    assert first.model_age is None
    assert quiet.model == first.model
    assert quiet.model_age == pytest.approx(3 * DAY, abs=3600)
    assert quiet.performance.step.iae == pytest.approx(200, rel=0.1)
    assert quiet.retune
    assert "kept_model" in codes(quiet)


def test_using_a_model_does_not_renew_it(night):
    night(SOUND)
    assert night(SOUND, steps=(), days_later=179).verdict == "ok"
    expired = night(SOUND, steps=(), days_later=2)
    assert (expired.verdict, expired.model) == ("unknown", None)


@pytest.mark.parametrize(
    "change",
    [
        {"op_span": (0.0, 110.0)},
        {"tags": {"pv": "TI2.PV"}},
    ],
)
def test_a_model_is_forgotten_when_the_loop_is_redefined(night, change):
    night(SOUND)
    result = night(SOUND, steps=(), loop=Loop("TIC1", **change))
    assert result.model is None
    assert "history_reset" in codes(result)


def test_a_model_is_forgotten_when_its_identifier_is_switched_off(night):
    loop = Loop("TIC1", disabled=(night(SOUND).model.identifier,))
    assert night(SOUND, steps=(), loop=loop).model is None


def test_a_new_description_forgets_nothing(night):
    night(SOUND)
    assert night(SOUND, steps=(), loop=Loop("TIC1", "Area 2", "Renamed", 5.0)).model


def test_a_model_rests_while_the_loop_works_elsewhere(night):
    night(SOUND)
    elsewhere = night(SOUND, steps=(), op0=15.0)
    assert elsewhere.verdict == "unknown"
    assert "operating point" in elsewhere.reason
    assert night(SOUND, steps=()).verdict == "ok"


def test_a_model_is_dropped_when_the_loop_starts_to_cycle(night):
    night(SOUND)
    cycling = night(SOUND, steps=(), process=PROCESS.scaled(3.2), load_wander=(0.3, 5))
    assert "oscillation" in codes(cycling)
    assert cycling.verdict != "ok"
    assert cycling.model is None
    assert night(SOUND, steps=()).model is None


@pytest.mark.parametrize(
    ("gain", "is_kept"), [(1.0, True), (0.85, True), (0.25, False), (1.8, False)]
)
def test_steps_that_give_no_model_still_test_the_kept_one(night, registry, gain, is_kept):
    night(SOUND)
    night.registry = _WithoutIdentifiers(registry)
    result = night(SOUND, process=PROCESS.scaled(gain))
    assert result.model_is_kept == is_kept
    assert (not result.timeline.tests[0].dropped) == is_kept


class _WithoutIdentifiers:
    def __init__(self, registry):
        self.identifiers, self.assessors, self.rules = (), registry.assessors, registry.rules


def test_a_night_without_data_loses_nothing(night):
    before = night(SLOW)
    nothing = Samples.of([], [])
    empty = night.audit(before.loop, Signals(pv=nothing, op=nothing), Policy())
    assert empty.verdict == "unknown"
    assert empty.timeline == before.timeline
    assert night(SLOW, steps=()).verdict == "sluggish"


def test_a_loop_at_a_threshold_does_not_flap(registry):
    ratio = Nights(registry)(SLOW).performance.iae_ratio
    night, policy = Nights(registry), Policy(sluggish_ratio=0.98 * ratio)
    gains = (1.0, 1.05, 0.98, 1.06)
    with_memory = [night(SLOW, process=PROCESS.scaled(g), policy=policy).verdict for g in gains]
    assert with_memory == ["sluggish"] * 4
    night.last, night.day = None, 3
    assert night(SLOW, process=PROCESS.scaled(1.06), policy=policy).verdict == "ok"


def test_a_flag_from_recorded_steps_survives_quiet_nights(night):
    lively, policy = Pid(1.6, 30.0), Policy(aggressive_overshoot=0.2, aggressive_ms=5)
    assert night(lively, policy=policy).verdict == "aggressive"
    quiet = night(lively, steps=(), policy=policy)
    assert quiet.verdict == "aggressive"
    assert "overshoot" in codes(quiet) or "ringing" in codes(quiet)
    relaxed = Policy(aggressive_overshoot=0.9, aggressive_ms=5, sluggish_ratio=5)
    assert night(lively, steps=(), policy=relaxed).verdict == "ok"


@pytest.mark.parametrize("listed", [None, Pid(3.0, 60.0)])
def test_recovered_settings_are_kept(night, listed):
    night(SLOW, listed)
    quiet = night(SLOW, listed, steps=(), noise=0.3)
    assert quiet.controller.origin == "recovered"
    assert quiet.controller.pid.kc == pytest.approx(0.15, rel=0.1)
    assert ("settings_mismatch" in codes(quiet)) == bool(listed)
    assert quiet.follow_up is None


def test_a_drifting_gain_is_noticed_on_the_second_night(night):
    gains = (1.0, 1.0, 1.0, 0.6, 0.58)
    results = [night(SOUND, process=PROCESS.scaled(gain)) for gain in gains]
    assert ["gain_drift" in codes(result) for result in results] == [False] * 4 + [True]
    [drift] = [finding for finding in results[-1].findings if finding.code == "gain_drift"]
    assert drift.evidence["factor"] == pytest.approx(0.58, rel=0.1)
    assert drift.verdict is None


@pytest.mark.parametrize(
    ("gains", "error"),
    [
        ((1, 1, 1, 2, 1), 0.05),
        ((1, 1, 1, 2, 0.5), 0.05),
        ((1, 1, 1, 1.5, 1.5), 0.4),
        ((1, 2, 2), 0),
    ],
)
def test_odd_nights_and_vague_gains_are_no_drift(gains, error):
    tests = [made_test(k, PROCESS.scaled(gain), error) for k, gain in enumerate(gains)]
    assert drift_findings(tests, 100.0, 0.3) == ()


@pytest.mark.parametrize("where", ["loop list", "data", "unlisted"])
def test_a_retune_is_pending_until_a_later_step_verifies_it(night, where):
    new = night(SLOW, None if where == "unlisted" else SLOW).retune.pid
    new = replace(new, td=0.0)  # a slight derivative is beyond recovery, which is not at issue
    listed = {"loop list": new, "data": SLOW, "unlisted": None}[where]
    quiet = night(new, listed, steps=())
    if where == "loop list":
        assert (quiet.verdict, quiet.follow_up.outcome) == ("ok", "pending")
    verified = night(new, listed)
    assert verified.follow_up.is_as_proposed
    assert verified.follow_up.noticed_in == where.replace("unlisted", "data")
    assert (verified.verdict, verified.follow_up.outcome) == ("ok", "delivered")
    assert verified.follow_up.before.iae == pytest.approx(200, rel=0.15)
    assert verified.follow_up.after.iae < 40
    assert "retune_delivered" in codes(verified)
    assert night(new, listed, days_later=8).follow_up is None


def test_a_list_edited_after_the_windows_steps_is_not_called_stale(night):
    new = night(SLOW).retune.pid
    assert "settings_mismatch" not in codes(night(SLOW, new))
    quiet = night(new, new, steps=(), noise=0.3)
    assert (quiet.verdict, quiet.controller.pid) == ("ok", new)
    assert night(new).follow_up.outcome == "delivered"


def test_a_retune_that_never_reached_the_controller_stays_pending(night):
    new = night(SLOW).retune.pid
    night(SLOW, new)
    result = night(SLOW, new)
    assert (result.verdict, result.follow_up.outcome) == ("sluggish", "pending")
    assert "still behaves like" in result.follow_up.message


@pytest.mark.parametrize(
    ("new", "outcome"), [(Pid(0.3, 60.0), "partly"), (Pid(3.0, 40.0), "not_delivered")]
)
def test_a_poor_retune_is_told_from_a_good_one(night, new, outcome):
    night(SLOW)
    night(new, steps=())
    follow_up = night(new).follow_up
    assert (follow_up.outcome, follow_up.is_as_proposed) == (outcome, False)
    assert follow_up.old == SLOW


def test_two_steps_of_one_retune_are_compared_with_the_start(night):
    night(SLOW)
    night(Pid(0.45, 60.0), steps=())
    night(SOUND, steps=())
    follow_up = night(SOUND).follow_up
    assert (follow_up.old, follow_up.new, follow_up.outcome) == (SLOW, SOUND, "delivered")


def test_a_change_glimpsed_on_a_quiet_night_suspends_the_verdict(night):
    night(SLOW, None)
    assert night(SOUND, None, steps=(), noise=0.3).verdict == "unknown"
    assert night(SOUND, None).follow_up.old.kc == pytest.approx(SLOW.kc, rel=0.1)


def test_correcting_the_list_is_no_retune(night):
    night(SOUND, listed=Pid(1.25, 1.0))
    assert night(SOUND).follow_up is None


def test_finding_the_list_wrong_is_no_retune(night):
    night(SOUND, listed=SLOW, steps=(), noise=0.3)
    result = night(SOUND, listed=SLOW)
    assert "settings_mismatch" in codes(result)
    assert result.follow_up is None


def test_the_pool_is_nearer_the_truth_than_its_tests():
    random, single, pooled = np.random.default_rng(5), [], []
    for _ in range(30):
        gains = np.exp(0.08 * random.standard_normal(6))
        tests = [made_test(k, PROCESS.scaled(gain), 0.2) for k, gain in enumerate(gains)]
        single.append(np.log(gains[-1]))
        pooled.append(np.log(pool(tests, 50.0, 100.0).model.process.gain / PROCESS.gain))
    assert np.std(pooled) < 0.6 * np.std(single)  # 1 / sqrt(6) is 0.41


def test_pooling_keeps_what_the_tests_of_a_ringing_loop_agree_on():
    # Their gains are a fifth apart, but where the loop rings they are all but the same.
    pid = Pid(3.84, 214.0, 28.1)
    one = Process((1.3845,), (9143.8, 177.92, 1.0), 39.95)
    other = Process((1.133,), (7299.4, 152.76, 1.0), 41.52)
    pooled = pool([made_test(0, one, 0.26), made_test(1, other, 0.174)], 50.0, 100.0)
    assert len(pooled.tests) == 2
    for process in (one, other):
        alone = sensitivity_peak(process, pid)
        assert sensitivity_peak(pooled.model.process, pid) == pytest.approx(alone, rel=0.1)


def test_a_process_that_has_changed_is_not_averaged_with_its_past():
    tests = [made_test(k, PROCESS.scaled(gain)) for k, gain in enumerate((1, 1, 1, 2))]
    model = pool(tests, 50.0, 100.0).model
    assert (model.process, model.variants) == (PROCESS.scaled(2), ())


def test_a_retune_is_safe_at_every_operating_point_that_was_tested(night):
    night(SLOW, process=PROCESS.scaled(2.5), op0=80.0)
    result = night(SLOW, op0=30.0)
    [varies] = [finding for finding in result.findings if finding.code == "gain_varies"]
    assert varies.evidence["gain_ratio"] == pytest.approx(2.5, rel=0.15)
    assert "characteriser" in varies.action
    assert sensitivity_peak(PROCESS.scaled(2.5), result.retune.pid) < 2.2


def test_friction_that_one_night_only_suspects_is_gathered_over_nights():
    timeline, findings = Timeline(), []
    for day in (0, 1, 1, 1.5, 2):  # a rerun and an overlapping window add no evidence
        window = Window(day * DAY, (day + 1) * DAY, 1.0, True)
        result = LoopResult(Loop("A"), "ok", "", window=window, figures={FIGURE: 2.0})
        timeline, found = with_friction(timeline, result)
        findings.append([finding.code for finding in found])
    assert findings == [[], [], [], [], ["stiction"]]


def test_settings_that_a_schedule_moves_all_the_time_get_no_proposal(registry):
    signals = simulate(Scenario(PROCESS, SLOW, 3600, 2.0, setpoint_steps=STEPS, noise=0.03))
    time = signals.pv.time[::30]
    tags = {"kc": Samples.of(time, 0.15 + 0.02 * np.sin(time)), "ti": Samples.of(time[:1], [60])}
    result = audit_loop(Loop("A"), replace(signals, settings=tags), registry, Policy())
    assert "settings_vary" in codes(result)
    assert (result.retune, result.follow_up) == (None, None)


def test_a_failed_settings_tag_does_not_bring_back_an_old_list(night):
    def tagged(kc):
        night.day += 1
        start = MARCH_2026 + night.day * DAY
        scenario = Scenario(
            PROCESS, SOUND, 3600, 2.0, start=start, setpoint_steps=STEPS, noise=0.03
        )
        tags = {"kc": Samples.of([start - 5], [kc]), "ti": Samples.of([MARCH_2026], [60.0])}
        signals = replace(simulate(scenario), settings=tags)
        return night.audit(Loop("A", settings=SLOW), signals, Policy())

    assert tagged(SOUND.kc).controller.pid == SOUND
    failed = tagged(np.nan)
    assert (failed.controller.pid, failed.follow_up) == (SOUND, None)
    assert "settings_unread" in codes(failed)


def test_settings_given_with_a_review_outrank_the_list(night):
    night(SLOW)
    told = ReportedRetune(MARCH_2026 + 1.5 * DAY, SOUND)
    night.last = replace(night.last, timeline=replace(night.last.timeline, reported=(told,)))
    for steps, outcome in (((), "pending"), (STEPS, "delivered")):
        result = night(SOUND, listed=SLOW, steps=steps)
        assert (result.controller.pid, result.controller.origin) == (SOUND, "review")
        assert (result.verdict, result.follow_up.outcome) == ("ok", outcome)
