"""Months of a small plant in which everything goes wrong at random. LOOPMON_MONTHS_SEEDS=20 plays
more of them."""

import os
import random
from contextlib import suppress

import pytest

from loopmon.api import Pid
from loopmon.audit.plugins.registry import Registry
from loopmon.commands.run import run_once
from loopmon.config.tables import load_config
from loopmon.nightly import night as steps
from loopmon.store import Store
from loopmon.store.recording import Recorder
from loopmon.store.runs import run_id
from loopmon.store.standby import Standby
from tests.fakes.live_plant import DAY, DT, HOUR, SLOW, SOUND, Plant

DAYS = 63
SEEDS = range(int(os.environ.get("LOOPMON_MONTHS_SEEDS", "1")))
# How each loop's retunes become known: by its tags, by the list and a review, or by nothing.
WAYS = ("tags", "list", "data")
KILL_POINTS = [(steps, "pull"), (Recorder, "finish"), (Store, "commit_run"), (Store, "prune")]


class Months:
    def __init__(self, folder, monkeypatch, seed):
        self.plant = Plant(folder, monkeypatch, seed=seed, tags0=SLOW, list0=SLOW, data0=SOUND)
        # What no night here depends on takes half of the time.
        monkeypatch.setattr(Standby, "save_recent", lambda *_: None)
        registry = Registry(load_config(folder / "loopmon.toml").plugin_settings)
        registry.rules = [rule for rule in registry.rules if rule.name == "simc"]
        monkeypatch.setattr("loopmon.commands.run.Registry", lambda _: registry)
        self.plant.tag_settings("tags0")
        self.random, self.monkeypatch = random.Random(seed), monkeypatch
        self.config = load_config(folder / "loopmon.toml")
        self.names = {way: f"{way}0" for way in WAYS}
        self.nights, self.notes, self.has_test = [], dict.fromkeys(WAYS, 0), set()
        self.noted, self.retuned_at = [], 0.0
        self.silent_until, self.happened = dict.fromkeys(WAYS, -1), set()

    def happens(self, what, days):
        """Once in so many days."""
        if is_due := self.random.random() < 1 / days:
            self.happened.add(what)
        return is_due

    def play(self, day):
        plant, reviews = self.plant, []
        for way in WAYS:
            if day > self.silent_until[way] and self.happens("outage", 25):
                self.silent_until[way] = day + self.random.randrange(3)
            if day and self.happens("rename", 25) and day > self.silent_until[way]:
                self.rename(way, day)
            name = self.names[way]
            plant.at(0, name, is_logged=day > self.silent_until[way])
            if day == 0 or self.happens("step", 4):
                plant.step(name, self.random.uniform(1, 17), hold=6)
            if day and self.happens("retune", 9):
                reviews += self.retune(way)
        for hour in range(1, 25):
            plant.advance(1)
            for way in (way for at, way in reviews if at == hour):
                plant.command("review", self.names[way], "--retuned")
                self.notes[way] += 1
        if day and self.happens("clock jump", 15):
            plant.clock_error = self.random.choice([-400, -3, 3, 200]) * DAY
            self.run()
            plant.clock_error = 0
        if self.happens("kill", 12):
            self.kill()
        self.check(self.run(), day)
        if self.happens("rerun", 12):
            self.check(self.run(), day)

    def rename(self, way, day):
        old, self.names[way] = self.names[way], f"{way}{day}"
        has_own_tags = "pv_tag" not in self.plant.listed[old]
        self.plant.rename(old, self.names[way], has_own_tags and self.random.random() < 0.5)

    def retune(self, way):
        name, hour = self.names[way], self.random.uniform(0, 24)
        meant = entered = Pid(self.random.choice([0.15, 0.3, 0.6, 1.0]), 1200.0)
        if self.happens("typing error", 3):
            entered = self.random.choice([Pid(meant.kc, 2100.0), Pid(meant.kc / 10, meant.ti)])
        self.plant.at(hour, name, pid=entered)
        if way != "list":
            return []
        noted = self.random.choice([meant, entered])
        self.plant.listed[name] |= {"kc": noted.kc, "ti": noted.ti}
        self.noted.append(noted)
        self.retuned_at = self.plant.now + hour * HOUR
        return [(int(hour) + 1, way)] if self.random.random() < 0.7 else []

    def kill(self):
        owner, name = self.random.choice(KILL_POINTS)
        original = getattr(owner, name)

        def doomed(*arguments):
            original(*arguments)
            raise KeyboardInterrupt

        with self.monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(owner, name, doomed)
            self.run()

    def run(self):
        self.plant.write_list()
        return run_once(self.config, with_report=False)

    def check(self, outcome, day):
        plant, run = self.plant, outcome.run
        self.nights += [run.id] if run.id not in self.nights else []
        silent = {self.names[way] for way in WAYS if day <= self.silent_until[way]}
        assert run.id == run_id(plant.now)
        assert run.stale.keys() == silent == plant.status["stale"].keys(), day
        assert outcome.exit_code == 3 if silent else outcome.failures == (), day
        for result in run.results:
            assert result.verdict != "error", result.reason
            self.check_settings(result, day)
        if day % 9 == 8:
            self.check_history()

    def check_settings(self, result, day):
        loop, change = self.plant.loops[result.loop.name], result.follow_up
        stated, known = [], list(loop.installed)
        if change:
            # A comparison may quote the list, and says that it does.
            noted = self.noted if result.loop.name.startswith("list") else []
            stated = [pid for pid in (change.old, change.new) if pid not in noted]
        if controller := result.controller:
            stated.append(controller.pid)
            # Only a move can show that the list has other numbers than were typed.
            is_moved = any(episode.start > self.retuned_at for episode in result.episodes)
            if controller.origin == "loop list" and not (is_moved or controller.is_confirmed):
                known += self.noted[-1:] if result.loop.name.startswith("list") else []
            if result.loop.name.startswith("tags"):
                assert is_near(controller.pid, loop.pid, 0.001), (day, result)
        for pid in stated:
            assert any(is_near(pid, true, 0.2) for true in known), (day, pid, result)
        if result.model:
            self.has_test.add(result.loop.name[:4])

    def check_history(self):
        with Store(self.config.store) as store:
            run = store.load_run()
            assert [name for name in store.run_ids() if name in self.nights] == self.nights
            assert run.id == self.nights[-1]
            for way, name in self.names.items():
                assert set(self.nights) <= {night.run for night in run.history(name)}
                assert sum(review.loop == name for review in run.reviews) == self.notes[way]
                timeline = run.timeline(name)
                assert way not in self.has_test or timeline is None or timeline.tests
                tag, start = f"{self.plant.loops[name].tag}.PV", self.plant.now - 30 * DAY
                held = self.plant.samples(tag, start, self.plant.now).time
                stored = store.read_samples("plant", tag, start).time
                assert set(held[held >= start + DT]) <= set(stored)


def is_near(pid, true, tolerance):
    return (pid.kc, pid.ti) == pytest.approx((true.kc, true.ti), rel=tolerance)


@pytest.mark.parametrize("seed", SEEDS)
def test_settings_are_true_no_history_is_lost_and_every_outage_is_reported(
    tmp_path, monkeypatch, seed
):
    months = Months(tmp_path, monkeypatch, seed)
    for day in range(DAYS):
        months.play(day)
    assert len(months.happened) >= 7
