import time
from datetime import date
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner
from filelock import FileLock

from loopmon.api import Digest, InputError, Loop, LoopmonError, Samples
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.timeline.entries import Timeline
from loopmon.audit.timeline.identity import identity_of
from loopmon.cli import main
from loopmon.commands.run import AlreadyRunningError, run_once
from loopmon.nightly.notifying import Notifiers
from loopmon.nightly.stored_jobs import StoredJobs
from loopmon.store import Store
from loopmon.store.packing import to_text
from loopmon.store.review_record import Review
from loopmon.store.reviews import add_review
from tests.fakes.small_plant import (
    LOOPS,
    VERDICTS,
    configure,
    digests,
    export_night,
    make_plant,
    status,
    verdicts,
)
from tests.store.made_runs import DAY, FIRST, result, run_of
from tests.store.other_process import notebook


@pytest.fixture
def config(tmp_path):
    return make_plant(tmp_path)


def flags(digest):
    return sorted(line.partition(":")[0] for line in digest["new_flags"])


def test_a_first_night_and_its_rerun(config, tmp_path):
    outcome = run_once(config)
    assert (verdicts(outcome.run), outcome.exit_code) == (VERDICTS, 0)
    assert outcome.run.window == (FIRST - 1, FIRST + 2999)
    assert outcome.report == tmp_path / "reports" / "20260302T004959Z" / "index.html"
    assert "20260302T004959Z/index.html" in (tmp_path / "reports" / "index.html").read_text()
    assert outcome.run.settings["policy"]["aggressive_ms"] == 2.3
    assert {"loopmon", "numpy", "mailbox.py"} <= outcome.run.versions.keys()
    assert status(tmp_path)["state"] == "done"
    assert status(tmp_path)["verdicts"] == {"ok": 1, "sluggish": 1, "aggressive": 1}
    assert "auditing 3 loops" in config.log_file.read_text()
    [digest] = digests(tmp_path)
    assert digest["subject"] == "loopmon: 2 new flags"
    assert flags(digest) == ["SLOW (sluggish)", "WILD (aggressive)"]

    again = run_once(config)
    assert to_text(again.run.results) == to_text(outcome.run.results)
    assert again.run.previous_verdicts == {}


def test_only_new_flags_that_nobody_silenced_are_news(config, tmp_path):
    (tmp_path / "loops.csv").write_text("loop\nSLOW\nFINE\nWILD\n")
    run_once(config)
    export_night(tmp_path, 1)
    assert run_once(config).run.previous_verdicts == VERDICTS
    assert len(digests(tmp_path)) == 1

    with Store(config.store) as store:
        snooze = Review("SLOW", "snoozed", "shift A", FIRST + DAY, until=date(2026, 4, 1))
        add_review(store.connection, snooze)
    export_night(tmp_path, 2, FINE=LOOPS["WILD"], SLOW=LOOPS["WILD"])
    assert set(verdicts(run_once(config).run).values()) == {"aggressive"}
    assert flags(digests(tmp_path)[-1]) == ["FINE (aggressive)"]


def test_a_past_window_is_no_news_and_retention_counts_from_the_window(config, tmp_path):
    config = configure(tmp_path, "[retention]\nsamples = '2d'\nreports = '2d'")
    export_night(tmp_path, 5)
    export_night(tmp_path, 6)
    latest = run_once(config, end=FIRST + 5 * DAY + 3000)
    past = run_once(config, end=FIRST + 3000)
    assert verdicts(past.run) == VERDICTS
    assert len(digests(tmp_path)) == 1
    assert latest.run.id in (tmp_path / "reports" / "index.html").read_text()

    (tmp_path / "reports" / "2020 keep").mkdir()
    run_once(config)
    assert (past.report.exists(), latest.report.exists()) == (False, True)
    assert (tmp_path / "reports" / "2020 keep").exists()
    with Store(config.store) as store:
        assert len(store.run_ids()) == 3
        assert len(store.read_samples("plant", "FINE.PV", end=FIRST + DAY)) == 1
    with pytest.raises(InputError, match="in the future"):
        run_once(config, end=time.time() + DAY)


def test_all_that_was_left_undone_is_named_and_no_secret_is(config, tmp_path, monkeypatch):
    monkeypatch.setenv("MAIL_PASSWORD", "hunter2")
    with (tmp_path / "loops.csv").open("a") as file:
        file.write("GONE,1,10\n")
    config = configure(
        tmp_path,
        """[notify.locked]
        notifier = "mailbox"
        path = "x"
        password = { env = "MAIL_PASSWORD" }
        [notify.pigeon]
        [plugins.imcc]""",
    )
    outcome = run_once(config)
    assert verdicts(outcome.run) == VERDICTS | {"GONE": "unknown"}
    assert (outcome.exit_code, status(tmp_path)["state"]) == (3, "incomplete")
    for words in ("GONE.PV", "notify.pigeon", "did you mean imc?"):
        assert words in digests(tmp_path)[0]["text"]
        assert words in outcome.report.read_text(encoding="utf-8")
    assert outcome.failures[-1].startswith("notify.locked: it raised ValueError")
    assert not [p for p in tmp_path.rglob("*") if p.is_file() and b"hunter2" in p.read_bytes()]


def test_a_notifier_that_hangs_is_given_up(config, tmp_path):
    config = configure(tmp_path, "delay = 2")
    hasty = config.model_copy(update={"audit": config.audit.model_copy(update={"timeout": 0.01})})
    notifiers = Notifiers(hasty)
    notifiers.load(Registry(config.plugin_settings))
    assert notifiers.send(Digest("", "", ("a flag",))) == [
        "notify.mailbox: it gave no answer within 0.01 s"
    ]


def test_a_run_that_fails_says_so_everywhere(config, tmp_path):
    config.status_file.write_text('{"last_done": "2026-03-01T02:00:00Z"}')
    (tmp_path / "exports").rename(tmp_path / "moved")
    with pytest.raises(LoopmonError, match=r"no sample to audit.*there is no file or folder"):
        run_once(config)
    expected = {"state": "failed", "exit_code": 1, "last_done": "2026-03-01T02:00:00Z"}
    assert expected.items() <= status(tmp_path).items()
    assert digests(tmp_path)[0]["subject"] == "loopmon: the run failed"
    assert "ERROR the run failed" in config.log_file.read_text()


def test_two_runs_never_overlap(config):
    with FileLock(f"{config.store}.lock"), pytest.raises(AlreadyRunningError):
        run_once(config)
    assert not config.status_file.exists()


def test_an_open_notebook_costs_neither_the_night_nor_a_note(config, tmp_path):
    undisturbed = make_plant(tmp_path / "twin")
    for each in (config, undisturbed):
        run_once(each)
        export_night(each.path.parent, 1)
    with notebook(config.store):
        arguments = ["review", "SLOW", "--note", "valve ordered", "-c", str(config.path)]
        assert CliRunner().invoke(main, arguments).exit_code == 0
        outcome = run_once(config)
    assert outcome.exit_code == 0
    assert "another program" in status(tmp_path)["store_held_by"]
    assert to_text(outcome.run.results) == to_text(run_once(undisturbed).run.results)
    assert len(digests(tmp_path)) == 1
    with Store(config.store) as store:
        assert store.load_run().previous_verdicts == VERDICTS
        assert [review.note for review in store.load_run().reviews] == ["valve ordered"]


def test_a_tag_that_was_cut_short_ends_the_window_instead_of_standing_still(config):
    times = [FIRST + second for second in range(100)]
    with Store(config.store) as store:
        store.add_samples("plant", "A.PV", Samples.of(times, times), FIRST + 100)
        store.add_samples("plant", "A.OP", Samples.of(times[:40], times[:40]), FIRST + 40)
        store.add_samples("plant", "A.SP", Samples.of([FIRST - DAY], [5]), FIRST - 50)
        failed = {("plant", "A.OP"), ("plant", "A.SP")}
        [job] = StoredJobs(config, store, [Loop("A")], (FIRST, FIRST + 100), failed).read()
    assert (job.signals.window, len(job.signals.pv)) == ((FIRST, FIRST + 40), 40)
    assert job.signals.sp is None
    assert job.signals.notes == (
        "tag A.SP could not be read",
        "tag A.OP could be read only until 2026-03-02T00:00:40Z",
    )


def test_a_loop_that_is_too_slow_for_one_window_gets_earlier_days_too(config):
    times = np.arange(FIRST - 9 * DAY, FIRST + DAY, 60.0)
    loops = [Loop("SLOW"), Loop("FAST"), Loop("DEAD")]
    with Store(config.store) as store:
        for loop, role in product(loops, ("PV", "OP")):
            own = times[times < FIRST] if loop.name == "DEAD" else times
            store.add_samples("plant", f"{loop.name}.{role}", Samples.of(own, own))
        wishes = [Timeline(identity_of(loop), wanted_window=3 * DAY) for loop in loops[::2]]
        earlier = run_of(0, *map(_asking, loops[::2], wishes))
        store.save_run(earlier)
        store.mark_delivered(earlier.id)
        jobs = StoredJobs(config, store, loops, (FIRST, FIRST + DAY)).read()
        assert [job.signals.window[0] for job in jobs] == [FIRST - 2 * DAY, FIRST, FIRST]


def _asking(loop, timeline):
    return result(loop.name, "unknown", timeline=timeline)


def test_loops_are_read_in_the_order_of_the_store_however_the_list_is_sorted(config):
    with Store(config.store) as store:
        for name in "BCA":
            store.add_samples("plant", f"{name}.PV", Samples.of([FIRST], [1]))
        jobs = StoredJobs(config, store, map(Loop, "NABC"), (FIRST, FIRST + DAY)).read()
        assert [job.loop.name for job in jobs] == list("BCAN")


@pytest.mark.parametrize("workers", [1, 2])
def test_the_night_reports_on_just_what_it_stored(config, workers):
    outcome = run_once(config, workers=workers)
    with Store(config.store) as store:
        assert to_text(outcome.run.results) == to_text(store.load_run().results)
