import os
import time

import numpy as np
import pytest

from loopmon.api import Batch, LoopmonError, Quality, Samples, TagFailure
from loopmon.historians import files
from loopmon.historians.files import FilesHistorian
from tests.exports.forms import EIGHT, iso, pairs, table, write

HOUR = 3600


def drop(folder, hour, name=None, age=HOUR, offset=0):
    """An hour's file of FIC1, a row a minute, whose PV is the minute since eight o'clock."""
    minutes = range(60 * hour, 60 * hour + 60)
    values = [minute + offset for minute in minutes]
    text = table("time,FIC1.PV,FIC1.MV", iso(EIGHT + 60 * m for m in minutes), values, values)
    return aged(write(folder, text, name or f"{hour}.csv"), age)


def aged(path, age):
    os.utime(path, (time.time() - age,) * 2)
    return path


def read(folder, tag="FIC1.PV", start=EIGHT, end=EIGHT + 24 * HOUR, **options):
    """The tag's samples, and the minute up to which they are complete."""
    batches = list(FilesHistorian(path=folder, **options).read([tag], start, end))
    assert all(isinstance(batch, Batch) for batch in batches), batches
    return Samples.join([b.samples for b in batches]), (batches[-1].complete_until - EIGHT) / 60


def failure(folder, tag="FIC1.PV"):
    *_, last = FilesHistorian(path=folder).read([tag], 0, 2e9)
    assert isinstance(last, TagFailure)
    return last.reason


def test_a_range_starts_with_the_sample_before_it(tmp_path):
    for hour in range(3):
        drop(tmp_path, hour)
    samples, complete = read(tmp_path, start=EIGHT + HOUR, end=EIGHT + 2 * HOUR)
    assert (samples.value.tolist(), complete) == (list(range(59, 120)), 120)


def test_the_watermark_waits_for_a_late_file(tmp_path):
    drop(tmp_path, 0)
    drop(tmp_path, 2)
    samples, complete = read(tmp_path)
    assert (len(samples), complete) == (120, 59)
    drop(tmp_path, 1)
    samples, complete = read(tmp_path, start=EIGHT + 59 * 60)
    assert (samples.value.tolist(), complete) == (list(range(58, 180)), 179)


def test_a_gap_is_given_up_in_the_end(tmp_path):
    drop(tmp_path, 0, age=99 * HOUR)
    drop(tmp_path, 2, age=50 * HOUR)
    assert read(tmp_path, wait_days=3)[1] == 59
    assert read(tmp_path, wait_days=2)[1] == 179


def test_a_line_that_is_still_being_written_is_left_for_later(tmp_path):
    path = drop(tmp_path, 0)
    with path.open("a") as file:
        file.write("2026-03-02T09:00:00Z,60,6")
    samples, complete = read(tmp_path, "FIC1.MV")
    assert (samples.value[-1], complete) == (59, 59)
    aged(path, HOUR)
    assert read(tmp_path, "FIC1.MV")[0].value[-1] == 6


def test_a_stray_date_does_not_move_the_watermark(tmp_path):
    with drop(tmp_path, 0).open("a") as file:
        file.write("2099-01-01T00:00:00Z,1,1\n")
    assert read(tmp_path)[1] == 59


def test_the_newer_file_wins(tmp_path):
    drop(tmp_path, 0, "a.csv", age=HOUR, offset=1000)
    drop(tmp_path, 0, "b.csv", age=2 * HOUR)
    assert read(tmp_path)[0].value[0] == 1000


def test_batches_are_bounded_and_never_claim_what_follows(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_BATCH_SAMPLES", 25)
    drop(tmp_path, 0)
    batches = list(FilesHistorian(path=tmp_path).read(["FIC1.PV"], EIGHT, 2e9))
    assert [len(batch.samples) for batch in batches] == [25, 25, 10]
    assert [(batch.complete_until - EIGHT) / 60 for batch in batches] == [25, 50, 59]


def test_tags_and_their_other_spellings(tmp_path):
    drop(tmp_path, 0)
    write(tmp_path, "time,Setpoint,pv,op,mode\n2026-03-02T08:00Z,1,Bad,3,AUTO\n", "TIC2.csv")
    write(tmp_path, "loop,kc\nTIC2,1\n", "loops.csv")
    tags = list(FilesHistorian(path=tmp_path).list_tags())
    assert tags == ["FIC1.PV", "FIC1.MV", "TIC2.SP", "TIC2.PV", "TIC2.OP", "TIC2.MODE"]
    assert len(read(tmp_path, "fic1.op")[0]) == 60
    mode, pv = read(tmp_path, "TIC2.MODE")[0], read(tmp_path, "TIC2.PV")[0]
    assert (pairs(mode, EIGHT), mode.quality[0]) == ([(0, "AUTO")], Quality.GOOD)
    assert (np.isnan(pv.value[0]), pv.quality[0]) == (True, Quality.BAD)


def test_nothing_is_assumed_about_the_times(tmp_path):
    write(tmp_path, "time,pv,op\n02/03/2026 09:00:00,1,2\n", "FIC1.csv")
    assert "set timezone" in failure(tmp_path)
    (refusal,) = FilesHistorian(path=tmp_path, timezone="UTC").read(["FIC1.PV"], 0, 2e9)
    assert "the option date_order dmy or mdy" in refusal.reason
    samples, _ = read(tmp_path, timezone="Europe/Berlin", date_order="dmy")
    assert samples.time.tolist() == [EIGHT]
    write(tmp_path, "time,pv,op\n0,1,2\n", "FIC1.csv")
    assert "no date" in failure(tmp_path)


def test_a_broken_file_stops_no_other(tmp_path):
    drop(tmp_path, 0)
    aged(write(tmp_path, "", "TIC2.csv"), HOUR)
    assert len(read(tmp_path)[0]) == 60
    assert "TIC2.csv: it is empty" in failure(tmp_path, "TIC2.PV")


def test_missing_folder(tmp_path):
    with pytest.raises(LoopmonError, match="there is no file or folder"):
        read(tmp_path / "gone")
