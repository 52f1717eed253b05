"""Numbers that could be read in two ways, and rows that cannot be used."""

import pytest

from loopmon.errors import InputError
from loopmon.plant.loop import Loop
from tests.exports.forms import pairs, read_text

GOOD_ROWS = [f"{n},{n}.5,40" for n in range(60)]


@pytest.mark.parametrize(
    ("text", "pv", "is_noted"),
    [
        ("time,pv,op\n0,1.500,40\n1,1.250,41", 1.5, False),
        ("time;pv;op\n0;1,500;40\n1;1,25;41", 1.5, False),
        ("time;pv;op\n0;1,500;40\n1;1,250;41", 1.5, False),
        ("time;pv;op\n0;1.500;40\n1;1.250,5;41", 1500, False),
        ("time;pv;op\n0;1.500;40,5\n1;950;41", 1500, True),
        ("time;pv;op\n0;1.500;40\n1;1.250;41", 1.5, True),
        ("time\tpv\top\n0\t1,500\t40.5\n1\t1,250\t41", 1500, True),
        ("time\tpv\top\n0\t1,500\t40,000\n1\t1,250\t41,000", 1.5, True),
    ],
)
def test_decimal_mark(tmp_path, text, pv, is_noted):
    signals = read_text(tmp_path, text)
    assert signals.pv.value[0] == pv
    assert any("--decimal" in note for note in signals.notes) == is_noted


@pytest.mark.parametrize(
    "text",
    [
        "time\tpv\top\n0\t1,500\t40\n1\t1,250\t41",
        "time;pv;op\n0;1,500;40\n1;950;41",
        "time;pv;op\n0;1,500;40\n1;1.5;41\n2;2,5;42",
    ],
)
def test_open_decimal_mark_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"'1,500' in 'pv' may be 1.5 or 1500.*--decimal"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, decimal="comma").pv.value[0] == 1.5
    assert read_text(tmp_path, text, decimal="point").pv.value[0] == 1500


def test_an_output_in_counts_does_not_settle_the_mark(tmp_path):
    loops = {"trend": Loop("trend", op_span=(0, 27648))}
    with pytest.raises(InputError, match="--decimal"):
        read_text(tmp_path, "time\tpv\top\n0\t5\t13,824\n1\t6\t14,000", loops=loops)


def test_blank_is_no_sample_and_text_a_bad_one(tmp_path):
    signals = read_text(tmp_path, "time,pv,op\n0,1,1\n1,,1\n2, ,1\n3,NULL,1\n4,inf,1\n5,1_0,1")
    assert pairs(signals.pv) == [(0, 1), (4, "inf"), (5, "1_0")]
    assert signals.pv.is_good_number.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("row", "note"),
    [
        ("30.5,1,5,40", "1 row with too many or too few cells was set aside (line 32)"),
        ("30.5,40", "1 row with too many or too few cells was set aside (line 32)"),
        ('30.5,"1,40', "1 row with too many or too few cells was set aside (line 32)"),
        ("Average,1,40", "1 row without a readable time was set aside (line 32)"),
        (",1,40", "1 row without a readable time was set aside (line 32)"),
        ("time,pv,op", None),
        (",,", None),
    ],
)
def test_a_damaged_row_costs_no_other(tmp_path, row, note):
    signals = read_text(tmp_path, "\n".join(["time,pv,op", *GOOD_ROWS[:30], row, *GOOD_ROWS[30:]]))
    assert pairs(signals.pv) == [(n, n + 0.5) for n in range(60)]
    assert signals.notes == ((note,) if note else ())


def test_a_second_table_with_other_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 62 starts another table"):
        read_text(tmp_path, "\n".join(["time,pv,op", *GOOD_ROWS, "time,op,pv", "61,40,61.5"]))


def test_unquoted_decimal_commas_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2 and others do not fit .* decimal commas quoted"):
        read_text(tmp_path, "time,pv,op\n0,1,5,40,2\n1,1,6,40,3\n2,1,7,40,4\n")


def test_rows_may_habitually_leave_off_their_last_cell(tmp_path):
    signals = read_text(tmp_path, "\n".join(["time,pv,op,mode", "-1,0,40,MAN", *GOOD_ROWS]))
    assert (len(signals.pv), pairs(signals.mode), signals.notes) == (61, [(-1, "MAN")], ())


@pytest.mark.parametrize(
    ("row", "note"),
    [
        (",,,", None),
        (",9,1,Good", "1 row without a tag was set aside (line 6)"),
        (",,1,Good", "1 row without a readable time was set aside (line 6)"),
    ],
)
def test_a_tall_file_counts_each_lost_row_once(tmp_path, row, note):
    rows = ["A.PV,0,1,Good", "A.OP,0,2,Good", "A.PV,1,3,Ｇｏｏｄ", "A.OP,1,4,Good", row]
    signals = read_text(tmp_path, "\n".join(["tag,time,value,quality", *rows]))
    assert signals.notes == ((note,) if note else ())
    assert signals.pv.is_good_number.tolist() == [True, True]
