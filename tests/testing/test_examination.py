import multiprocessing

from loopmon.audit.plugins.registry import Registry
from loopmon.config.tables import load_config
from loopmon.testing.conformance.examination import PluginExamination

RULES = """\
import os
from loopmon.api import Pid, Rule, first_order, hookimpl

class Sound(Rule):
    name = "sound"

    def propose(self, task):
        model = first_order(task.process)
        return Pid(0.2 / (model.slope * model.delay), min(model.lag, 16 * model.delay))

class Stuck(Rule):
    name = "stuck"

    def propose(self, task):
        while True:
            pass

class Fatal(Rule):
    name = "fatal"

    def propose(self, task):
        os._exit(7)

@hookimpl
def loopmon_rules():
    return [{}]
"""


def examine(folder, classes, timeout):
    (folder / "house.py").write_text(RULES.format(classes))
    text = f"[audit]\ntimeout = '{timeout}'\n[plugins]\nfiles = ['house.py']"
    (folder / "loopmon.toml").write_text(text)
    config = load_config(folder / "loopmon.toml")
    examination = PluginExamination(
        str(folder / "house.py"), Registry(config.plugin_settings), config
    )
    return list(examination.outcomes()), examination.scoreboards()


def test_a_plugin_that_hangs_fails_and_is_stopped(tmp_path):
    others = set(multiprocessing.active_children())
    (_, failure), boards = examine(tmp_path, "Stuck", "1s")
    assert (failure.plugin, failure.check, failure.status) == ("stuck", "standard", "failed")
    assert "it gave no answer within 1 s" in failure.detail
    assert boards == []
    assert set(multiprocessing.active_children()) <= others


def test_a_plugin_that_crashes_costs_the_others_nothing(tmp_path):
    outcomes, boards = examine(tmp_path, "Fatal, Sound", "10min")
    assert "it ended the whole process (exit code 7)" in outcomes[1].detail
    checks = [(outcome.plugin, outcome.check) for outcome in outcomes]
    assert len(checks) == len(set(checks))
    assert ("sound", "stable") in checks
    assert {"sound", "fatal"} & {score.plugin for score in boards[0].scores} == {"sound"}
