"""Three loops, exported for any number of nights, and a notifier that writes to a file."""

import json

from loopmon.config.tables import load_config
from loopmon.testing.plant import write_export
from loopmon.testing.simulator import simulate
from tests.store.sample_store import SETTINGS, scenario

LOOPS = dict(zip(("SLOW", "FINE", "WILD"), SETTINGS.values(), strict=True))
VERDICTS = {"FINE": "ok", "SLOW": "sluggish", "WILD": "aggressive"}

CONFIGURATION = """
[sources.plant]
historian = "files"
path = "exports"
wait_days = 0
[audit]
window = "50min"
end = "newest"
workers = 1
[plugins]
files = ["mailbox.py"]
[notify.mailbox]
path = "mail.jsonl"
"""

MAILBOX = """
import dataclasses, json, time
from loopmon.api import ConfigPath, Notifier, Secret, hookimpl

print("the mailbox is loading")

class Mailbox(Notifier):
    name = "mailbox"
    path: ConfigPath
    password: Secret | None = None
    delay: float = 0

    def notify(self, digest):
        time.sleep(self.delay)
        if self.password:
            raise ValueError(f"{self.password.reveal()} is wrong")
        with self.path.open("a") as file:
            print(json.dumps(dataclasses.asdict(digest)), file=file)

@hookimpl
def loopmon_notifiers():
    return [Mailbox]
"""


def make_plant(folder):
    folder.mkdir(exist_ok=True)
    rows = [f"{name},{pid.kc},{pid.ti}" for name, pid in LOOPS.items()]
    (folder / "loops.csv").write_text("\n".join(["loop,kc,ti", *rows, ""]))
    (folder / "mailbox.py").write_text(MAILBOX)
    export_night(folder, 0)
    return configure(folder)


def configure(folder, more=""):
    (folder / "loopmon.toml").write_text(CONFIGURATION + more)
    return load_config(folder / "loopmon.toml")


def export_night(folder, night, **retuned):
    exports = folder / "exports" / str(night)
    exports.mkdir(parents=True, exist_ok=True)
    for name, pid in (LOOPS | retuned).items():
        write_export(exports / f"{name}.csv", simulate(scenario(pid, night)))


def digests(folder):
    path = folder / "mail.jsonl"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def status(folder):
    return json.loads((folder / "loopmon.status.json").read_text())


def verdicts(run):
    return {result.loop.name: result.verdict for result in run.results}
