"""Verdicts and corrections at a constant setpoint, on loops whose true tuning is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.routine import marks
from benchmarks.routine_fleet import Recipe, make_loop, recipes
from loopmon.api import Loop, Neighbours, Pid, Policy, Process, Samples, margins
from loopmon.audit.fleet.order_of_work import coordinated
from loopmon.audit.fleet.ringing import with_ringing_traced
from loopmon.audit.loop import audit_loop
from loopmon.audit.plugins.registry import Registry
from loopmon.control.limits import largest_change
from loopmon.exports import ReadOptions, read_exports
from loopmon.plant.loop_list import read_loop_list
from loopmon.report.ranking import recoverable
from loopmon.testing.simulator import Scenario, simulate

REGISTRY = Registry()
TWO_LAGS = Process.from_lags(1.5, (40, 12), 10)
SOUND = Pid(0.9, 45)
LEVEL = Process.integrating(0.002, 20, 8)
UPSETS = tuple((900 + 1600 * k, size) for k, size in enumerate((4, -5, 3, 4, -5)))
WANDER = {"load_wander": (2.0, 300.0)}


def audited(quiet):
    return audit_loop(quiet.loop, quiet.signals, REGISTRY, Policy())


def run(process, pid, loop=(), dt=2.0, duration=9000, noise=0.05, **events):
    signals = simulate(Scenario(process, pid, duration, dt, noise=noise, **events))
    listed = {"kind": "level" if process.is_integrating else "pressure", "settings": pid}
    listed = Loop("L1", pv_span=(0, 100), op_span_is_listed=True, **listed | dict(loop))
    return audit_loop(listed, signals, REGISTRY, Policy())


def finding(result, code):
    (found,) = (f for f in result.findings if f.code == code)
    return found


@cache
def fleet():
    return [(quiet, audited(quiet)) for quiet in map(make_loop, recipes(90, seed=77))]


def share(figure):
    return np.mean([m[figure] for m in (marks(*pair) for pair in fleet()) if figure in m])


def test_a_mixed_fleet_is_judged_with_few_errors_and_no_harm():
    assert share("audits that failed") == share("corrections that do harm") == 0
    assert share("sound loops flagged") <= 0.04
    assert share("bad tunings called ok") <= 0.04
    assert share("aggressive loops flagged so") >= 0.5
    assert share("flagged loops given a correction that helps") >= 0.8


def test_every_correction_is_bounded_and_says_what_it_rests_on():
    corrected = [(quiet, result) for quiet, result in fleet() if result.retune]
    assert len(corrected) > 15
    for quiet, result in corrected:
        assert largest_change(quiet.loop.settings, result.retune.pid) <= 3.03
        assert (result.evidence, result.model) == ("routine", None)
        assert any("routine data" in caution for caution in result.retune.cautions)


@pytest.mark.parametrize(
    ("process", "pid", "fault"),
    [
        (TWO_LAGS, Pid(2.2, 45), "gain is too high"),
        (Process.fopdt(1.0, 15, 20), Pid(0.35, 6.8), "integral time is too short"),
        (Process.fopdt(1.5, 60, 14), Pid(1.6, 60, 19, structure="pi-d"), "too much derivative"),
    ],
)
def test_the_term_at_fault_is_named_and_cured(process, pid, fault):
    truth = margins(process, pid)
    assert 3 < truth.ms < 8
    result = run(process, pid, {"structure": pid.structure}, **WANDER)
    assert (result.verdict, result.evidence) == ("aggressive", "routine")
    assert fault in result.reason
    period = finding(result, "poor_damping").evidence["ringing_period"]
    assert period == pytest.approx(2 * np.pi / truth.peak_frequency, rel=0.1)
    assert margins(process, result.retune.pid).ms < 2.2


def test_a_rolling_level_gets_a_longer_reset_and_no_less_gain():
    pid = Pid(1.5, 55)
    result = run(LEVEL, pid, dt=5, duration=43200, load_wander=(1.0, 1000.0))
    assert "Do not lower the gain" in finding(result, "poor_damping").action
    assert result.retune.pid.ti > 2 * pid.ti
    assert result.retune.pid.kc >= pid.kc
    assert margins(LEVEL, result.retune.pid).ms < 2.2 < 3 < margins(LEVEL, pid).ms


@pytest.mark.parametrize("sign", [1, -1])
def test_a_loop_that_swings_between_its_limits_is_unstable_and_gets_stable_settings(sign):
    process, pid = TWO_LAGS.scaled(sign), Pid(4.6, 45)
    assert not margins(process, pid).is_stable
    result = run(process, pid, **WANDER)
    assert result.verdict == "aggressive"
    assert finding(result, "limit_cycle")
    assert finding(result, "oscillation").evidence["from_tuning"]
    assert margins(process, result.retune.pid).ms < 3


@pytest.mark.parametrize("amplitude", [3, 60])
@pytest.mark.parametrize("period", [110, 400])
def test_a_cycle_from_outside_is_not_blamed_on_a_sound_loop(amplitude, period):
    result = run(TWO_LAGS, SOUND, load_cycles=((amplitude, period),), load_wander=(0.2, 300.0))
    assert result.verdict != "aggressive"
    cycles = [f.evidence for f in result.findings if f.code == "oscillation"]
    assert cycles[0]["period"] == pytest.approx(period, rel=0.02)
    assert not any("from_tuning" in cycle for cycle in cycles)


def test_upsets_tell_a_sound_loop_from_a_slow_one():
    sound, slow = (run(TWO_LAGS, pid, load_steps=UPSETS) for pid in (SOUND, Pid(0.25, 90)))
    assert (sound.verdict, sound.evidence) == ("ok", "routine")
    assert sound.figures["routine_ms"] == pytest.approx(margins(TWO_LAGS, SOUND).ms, rel=0.15)
    assert slow.verdict == "sluggish"
    assert 1.4 < slow.retune.pid.ki / (0.25 / 90) <= 2.02
    assert not any("Cannot tell" in f.message for f in (*sound.findings, *slow.findings))


def test_a_slow_loop_that_nothing_disturbs_is_not_called_ok():
    assert run(TWO_LAGS, Pid(0.25, 90)).verdict == "unknown"


def test_a_surge_level_is_not_blamed_for_being_slow():
    loads = tuple((20 * at, size) for at, size in UPSETS)
    loop = {"objective": "averaging"}
    assert not run(LEVEL, Pid(1.0, 2000), loop, 20, 180000, load_steps=loads).flagged


def test_a_loop_too_slow_for_the_window_asks_for_a_longer_one_and_is_then_judged():
    process, pid = Process.integrating(0.00005, 60, 30), Pid(1.0, 1500)
    period = 2 * np.pi / margins(process, pid).peak_frequency
    day, week = (
        run(process, pid, dt=60, duration=days * 86400, load_wander=(2.0, 30000.0))
        for days in (1, 7)
    )
    assert day.verdict == "unknown"
    assert finding(day, "short_window")
    assert 10 * period < day.figures["wanted_window"] < 50 * period
    assert week.verdict == "aggressive"
    assert week.figures["wanted_window"] > 86400


@pytest.mark.parametrize(
    ("pid", "verdict"), [(Pid(2.2, 45), "aggressive"), (SOUND, "ok"), (Pid(0.25, 90), "sluggish")]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_masters_noise_tests_its_slave_though_the_log_holds_a_fifth_of_it(pid, verdict, seed):
    result = run(TWO_LAGS, pid, noise=0.02, setpoint_wander=(0.5, 0.0), seed=seed, duration=18000)
    assert (result.verdict, result.evidence, result.model) == (verdict, "routine", None)
    assert result.figures["routine_ms"] == pytest.approx(margins(TWO_LAGS, pid).ms, rel=0.2)


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_setpoint_never_makes_a_sound_loop_look_slow(seed):
    assert not run(
        TWO_LAGS, SOUND, noise=0.1, setpoint_wander=(0.2 + seed / 5, 0.0), seed=seed
    ).flagged


@pytest.mark.parametrize("seed", range(3))
def test_a_flow_that_takes_minutes_is_slow_on_its_noise_alone(seed):
    process, pid = Process.fopdt(60.0, 6, 2), Pid(2e-6, 0.06)
    signals = simulate(Scenario(process, pid, 86400, 9.0, seed=seed, pv0=3600, op0=60, noise=20))
    loop = Loop("FIC1", kind="flow", settings=pid, op_span_is_listed=True)
    result = audit_loop(loop, signals, REGISTRY, Policy())
    assert (result.verdict, result.evidence) == ("sluggish", "routine")
    assert 1.4 < result.retune.pid.ki / pid.ki <= 2.02
    lag = finding(result, "slow_recovery").evidence["recovery_time"]
    assert lag == pytest.approx(1 / (process.gain * pid.ki), rel=0.4)


def test_a_slow_loop_among_others_is_not_made_faster_without_a_test():
    loop = {"neighbours": Neighbours(slaves=("FIC2",))}
    result = run(
        TWO_LAGS, Pid(0.25, 90), loop, noise=0.02, setpoint_wander=(0.5, 0.0), duration=18000
    )
    assert (result.verdict, result.retune) == ("sluggish", None)
    assert "it takes a test" in result.action


@pytest.mark.parametrize("periods", [1.3, 3, 7])
def test_a_daily_swing_of_the_load_neither_hides_ringing_nor_makes_a_level_roll(periods):
    daily = {"load_cycles": ((6.0, 43200 / periods),), "duration": 43200, "dt": 5}
    assert run(TWO_LAGS, Pid(2.2, 45), load_wander=(0.5, 300.0), **daily).verdict == "aggressive"
    assert not run(LEVEL, Pid(8.0, 260), load_wander=(0.1, 300.0), **daily).flagged


def test_one_step_that_a_load_helped_is_often_doubted_and_an_honest_one_seldom():
    def verdicts(pid, loads):
        step = {"setpoint_steps": ((2000, 6.0),), "load_steps": loads, "load_wander": (0.05, 300.0)}
        return [run(TWO_LAGS, pid, noise=0.2, seed=seed, **step).verdict for seed in range(8)]

    assert verdicts(SOUND, ()).count("ok") >= 7
    assert verdicts(Pid(0.25, 45), ((2000, 2.9),)).count("ok") <= 5


def test_the_units_of_the_pv_and_its_direction_change_nothing():
    judged = [(quiet, result) for quiet, result in fleet() if result.evidence == "routine"]
    assert len({result.verdict for _, result in judged[:12]}) > 1
    for quiet, one in judged[:12]:
        other = in_other_units(quiet)
        assert one.verdict == other.verdict
        assert (one.retune and one.retune.pid) == (other.retune and other.retune.pid)


def in_other_units(quiet):
    signals, loop = quiet.signals, replace(quiet.loop, pv_span=(-3000.0, 1000.0))
    pv, sp = (Samples.of(s.time, 1000 - 40 * s.value) for s in (signals.pv, signals.sp))
    return audit_loop(loop, replace(signals, pv=pv, sp=sp), REGISTRY, Policy())


def test_a_loop_that_only_passes_ringing_on_is_excused():
    pairs = []
    for seed in range(12):
        source = make_loop(Recipe("two lags", "high gain", "wander", seed))
        fed = make_loop(Recipe("one lag", "sound", "calm", 100 + seed), source)
        pairs.append((audited(source), audited(fed)))
    blamed = [pair for pair in pairs if all(result.flagged for result in pair)]
    assert len(blamed) >= 3
    traced = [{r.loop.name: r for r in with_ringing_traced(pair)} for pair in blamed]
    excused = [
        after[source.loop.name].flagged
        and source.loop.name in after[fed.loop.name].reason
        and after[fed.loop.name].retune is None
        for (source, fed), after in zip(blamed, traced, strict=True)
    ]
    assert np.mean(excused) >= 0.7


def test_linked_levels_that_roll_together_all_stay_flagged():
    loop = {"neighbours": Neighbours(moves_with=("L9",))}
    level = run(LEVEL, Pid(1.5, 55), loop, dt=5, duration=43200, load_wander=(1.0, 1000.0))
    twins = [replace(level, loop=replace(level.loop, name=name)) for name in ("L1", "L2")]
    assert [result.verdict for result in with_ringing_traced(twins)] == ["aggressive"] * 2
    assert margins(LEVEL, level.retune.pid).ms < 0.8 * margins(LEVEL, Pid(1.5, 55)).ms


def test_unrelated_loops_of_one_period_keep_their_flags():
    results = [
        run(TWO_LAGS, Pid(2.2, 45), seed=seed, duration=18000, **WANDER) for seed in range(6)
    ]
    results = [replace(r, loop=replace(r.loop, name=f"L{k}")) for k, r in enumerate(results)]
    assert [result.verdict for result in with_ringing_traced(results)] == ["aggressive"] * 6


@pytest.mark.parametrize(
    ("amplitude", "advice"),
    [(0.15, "too small to need attention"), (3, "look upstream"), (20, "Attend to this soon")],
)
def test_advice_on_a_cycle_is_in_proportion_to_its_swing(amplitude, advice):
    result = run(TWO_LAGS, SOUND, {"settings": None}, load_cycles=((amplitude, 400),), noise=0.02)
    action = finding(result, "oscillation").action
    assert advice in action.replace("Look", "look")
    assert ("soon" in action) == (amplitude == 20)
    assert "cycles by" in result.reason


def test_real_air_handlers(shared):
    bench = shared / "data/real/bench"
    loops = read_loop_list(bench / "loops.csv")
    paths = [*bench.glob("closed/cooling_coil*"), *bench.glob("closed/duct_pressure*")]
    coil, duct = (
        audit_loop(item.loop, item.signals, REGISTRY, Policy())
        for item in sorted(read_exports(paths, loops, ReadOptions()), key=lambda i: i.loop.name)
    )
    cycle = finding(coil, "oscillation")
    assert (cycle.evidence["period"], cycle.evidence["amplitude"]) == pytest.approx(
        (31 * 60, 2.4), rel=0.05
    )
    assert coil.verdict != "ok"
    assert "Attend to this soon" in cycle.action
    assert not duct.flagged
    assert "oscillation" not in {f.code for f in duct.findings}


def test_a_reactor_that_rings_is_never_harmed_or_plainly_told_to_lower_a_gain_that_it_needs():
    flagged = 0
    for seed in range(60):
        quiet = make_loop(
            Recipe("runaway", ("slow", "slow", "high gain")[seed % 3], "upsets", seed)
        )
        result = audited(quiet)
        assert not marks(quiet, result).get("corrections that do harm")
        if result.verdict == "aggressive" and quiet.recipe.tuning == "slow":
            flagged += 1
            assert "Lower the gain." not in finding(result, "poor_damping").action
    assert flagged


def test_no_step_is_advised_that_would_have_to_outshout_a_large_upset():
    result = run(LEVEL, Pid(0.3, 8000), dt=20, duration=43200, load_cycles=((5.0, 30000),))
    action = finding(result, "no_excitation").action
    assert "On a calm day, step the setpoint by at least 0.5 " in action


def test_a_level_that_cycles_is_not_to_be_left_in_manual():
    result = run(
        LEVEL,
        Pid(8.0, 260),
        dt=5,
        duration=43200,
        load_cycles=((3.0, 160),),
        load_wander=(0.3, 300.0),
    )
    assert "Double the integral time" in finding(result, "oscillation").action
    assert not any("manual" in f.action for f in result.findings)


def test_a_slow_loop_with_nothing_but_noise_ranks_below_one_with_upsets():
    calm = run(TWO_LAGS, Pid(0.25, 90), noise=0.02, setpoint_wander=(0.5, 0.0), duration=18000)
    upset = run(TWO_LAGS, Pid(0.25, 90), load_steps=UPSETS)
    assert calm.verdict == upset.verdict == "sluggish"
    assert recoverable(calm) < 0.05 < 0.3 < recoverable(upset)


def test_a_rolling_level_among_other_loops_is_calmed_a_little_at_a_time():
    pid, loop = Pid(1.5, 55), {"neighbours": Neighbours(moves_with=("L9",))}
    (level,) = coordinated([run(LEVEL, pid, loop, dt=5, duration=43200, load_wander=(1.0, 1000.0))])
    assert largest_change(pid, level.retune.pid) <= 1.41
    assert margins(LEVEL, level.retune.pid).ms < 0.8 * margins(LEVEL, pid).ms


def test_among_other_loops_one_overshoot_is_not_blamed_on_the_tuning():
    process, pid = Process.fopdt(1.5, 200, 4), Pid(0.5, 15)
    step = {"setpoint_steps": ((2000, 6.0),), "load_wander": (0.05, 300.0)}
    alone, linked = (
        run(process, pid, {"neighbours": its}, **step)
        for its in (Neighbours(), Neighbours(feels=("L9",)))
    )
    assert finding(alone, "overshoot")
    assert "overshoot" not in {f.code for f in linked.findings}
