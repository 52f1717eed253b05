"""Roles from how the signals behave, on loops simulated here by difference equations."""

import shlex
from itertools import permutations

import numpy as np
import pytest

from loopmon.errors import InputError
from loopmon.plant.loop import Loop
from tests.exports.forms import read_all, read_one, table, write

COUNT = 600


def record(seed=0, ti=20.0, is_closed=True, has_steps=True):
    rng = np.random.default_rng(seed)
    moves = np.repeat([0, 5, -3, 2], COUNT // 4) * has_steps
    sp, pv, op = 140.0 + moves, np.zeros(COUNT), 40.0 + moves
    load = np.cumsum(rng.normal(0, 0.02, COUNT))
    state = integral = 0.0
    for k in range(COUNT):
        pv[k] = 140 + state + load[k] + rng.normal(0, 0.05)
        if is_closed:
            integral += (sp[k] - pv[k]) / ti
            op[k] = 40 + 0.8 * (sp[k] - pv[k] + integral)
        state += (1.5 * (op[max(k - 2, 0)] - 40) - state) / 15
    ambient = 20 + np.cumsum(rng.normal(0, 0.002, COUNT)) + rng.normal(0, 0.05, COUNT)
    return {"sp": sp, "pv": pv.round(3), "op": op.round(3), "ambient": ambient.round(3)}


def saved(folder, signals, name="trend.csv", **headings):
    columns = (signals[role] for role in headings)
    return write(
        folder, table(",".join(["time", *headings.values()]), range(COUNT), *columns), name
    )


def roles_of(signals, truth):
    tags = {role: getattr(signals, role) for role in ("pv", "op", "sp")}
    return {r for r, tag in tags.items() if tag and np.array_equal(tag.value, truth[r])}


@pytest.mark.parametrize(("seed", "order"), list(enumerate(permutations(["sp", "pv", "op"]))))
def test_a_closed_loop_under_meaningless_headings(tmp_path, seed, order):
    truth = record(seed, has_steps=seed % 2)
    headings = dict(zip([*order, "ambient"], "abcd", strict=True))
    signals = read_one(saved(tmp_path, truth, **headings))
    assert roles_of(signals, truth) == {"pv", "op", "sp"}
    assert f"by a guess, loopmon took {headings['pv']!r} as the PV" in signals.notes[0]


def test_a_setpoint_that_p_control_falls_short_of_is_no_output(tmp_path):
    truth = record(ti=np.inf)
    signals = read_one(saved(tmp_path, truth, sp="a", pv="b", op="output"))
    assert roles_of(signals, truth) == {"pv", "op", "sp"}


def test_a_bump_test(tmp_path):
    truth = record(is_closed=False)
    signals = read_one(saved(tmp_path, truth, pv="a", op="b"))
    assert (roles_of(signals, truth), signals.sp) == ({"pv", "op"}, None)


def test_a_listed_loop_with_one_heading_that_is_not_known(tmp_path):
    truth = record()
    path = saved(tmp_path, truth, "TIC1.csv", sp="sp", pv="pv", op="x", ambient="z")
    found, unread = read_all(path, loops={"TIC1": Loop("TIC1")})
    assert (roles_of(found["TIC1"], truth), unread) == ({"pv", "op", "sp"}, [])


def test_a_file_per_tag(tmp_path):
    truth = record()
    for role, heading in {"sp": "static_setpoint", "pv": "static", "op": "fan"}.items():
        saved(tmp_path, truth, f"ahu/{heading[::-1]}.csv", **{role: heading})
    assert roles_of(read_all(tmp_path)[0]["ahu"], truth) == {"pv", "op", "sp"}


@pytest.mark.parametrize(("column", "is_taken"), [("sp", True), ("ambient", False)])
def test_a_heading_that_suggests_a_setpoint_counts_if_the_pv_follows(tmp_path, column, is_taken):
    signals = read_one(saved(tmp_path, record(), pv="pv", op="op", **{column: "set_c"}))
    assert (signals.sp is not None, len(signals.notes)) == (is_taken, is_taken)


@pytest.mark.parametrize(
    "headings",
    [{"pv": "a b", "op": "it's"}, {"pv": "pv", "ambient": "x"}, {"pv": "a", "ambient": "b"}],
)
def test_what_is_not_clear_gets_a_command_that_runs(tmp_path, headings):
    path = saved(tmp_path, record(has_steps=False), "a trend.csv", **headings)
    with pytest.raises(InputError, match="check it before you run it") as caught:
        read_all(path)
    program, command, file, *options = shlex.split(str(caught.value).split("run it: ")[1])
    assert (program, command, file) == ("loopmon", "audit", str(path))
    chosen = {flag[2:]: name for flag, name in zip(options[::2], options[1::2], strict=True)}
    assert read_one(path, **chosen).notes == ()


def test_a_second_sensor_is_not_taken_for_the_setpoint(tmp_path):
    truth = record(is_closed=False)
    truth["twin"] = np.convolve(np.pad(truth["pv"], (8, 0), "edge"), np.ones(9) / 9, "valid")
    assert read_one(saved(tmp_path, truth, pv="pv", op="b", twin="c")).sp is None


def test_an_output_that_happens_to_lie_about_the_setpoint_is_not_the_pv(tmp_path):
    truth = record(has_steps=False)
    truth["op"] = (140 + 20 * (truth["op"] - np.median(truth["op"]))).round(3)
    truth["pv"] = (truth["pv"] + 0.2).round(3)
    with pytest.raises(InputError, match="cannot tell which"):
        read_all(saved(tmp_path, truth, sp="a", pv="b", op="c"))


@pytest.mark.parametrize(
    "names",
    [("W", "X", "Y"), ("ref", "output", "input"), ("Target", "CV", "Valve"), ("w", "y", "z")],
)
def test_a_heading_that_is_used_either_way_yields_to_behaviour(tmp_path, names):
    truth = record()
    headings = dict(zip(("sp", "pv", "op"), names, strict=True))
    assert roles_of(read_one(saved(tmp_path, truth, **headings)), truth) == {"pv", "op", "sp"}


def test_an_option_does_not_yield_to_behaviour(tmp_path):
    with pytest.raises(InputError, match=r"is the output.* --pv Y "):
        read_all(saved(tmp_path, record(), sp="W", pv="X", op="Y"), pv="Y")


def test_a_setpoint_under_a_meaningless_heading_beside_a_named_pv_and_output(tmp_path):
    truth = record()
    signals = read_one(saved(tmp_path, truth, sp="Col 1", pv="PV", op="OP", ambient="Col 4"))
    assert roles_of(signals, truth) == {"pv", "op", "sp"}
    assert "took 'Col 1' as the setpoint" in signals.notes[0]


def test_a_stepped_tag_near_the_pv_of_a_bump_test_is_no_setpoint(tmp_path):
    path = saved(tmp_path, record(is_closed=False), sp="Col 1", pv="PV", op="OP")
    assert read_one(path).sp is None
