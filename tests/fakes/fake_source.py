"""A third party's historian, in memory, whose faults a test can set."""

from types import SimpleNamespace

import numpy as np

from loopmon.api import Batch, Historian, Samples, Secret, TagFailure, hookimpl

PLUGIN = "from tests.fakes.fake_source import loopmon_historians\n"
"""The text of a single-file plugin that offers it."""

plant = SimpleNamespace()


def reset():
    """`tags` maps a tag to its Samples. `trouble` maps one to (time, what happens after that)."""
    plant.tags, plant.trouble, plant.calls = {}, {}, []
    return plant


def ramp(start, end, step=600):
    time = np.arange(start, end, step, dtype=float)
    return Samples.of(time, time % 97)


class Fake(Historian):
    """Hands over a tag three samples at a time."""

    name = "fake"

    password: Secret | None = None

    def read(self, tags, start, end):
        plant.calls.append((list(tags), start, end))
        for tag in tags:
            if tag in plant.tags:
                yield from self._read_tag(tag, start, end)
            else:
                yield TagFailure(tag, "there is no such tag")

    def _read_tag(self, tag, start, end):
        first, last = np.searchsorted(plant.tags[tag].time, [start, end])
        samples = plant.tags[tag].take(slice(max(first - 1, 0), last))
        limit, trouble = plant.trouble.get(tag, (np.inf, None))
        for index in range(0, max(len(samples), 1), 3):
            until = samples.time[index + 3] if index + 3 < len(samples) else end
            if until > limit:
                if isinstance(trouble, BaseException):
                    raise trouble
                yield from trouble
                return
            yield Batch(tag, samples.take(slice(index, index + 3)), until)

    def list_tags(self):
        if "list" in plant.trouble:
            raise plant.trouble["list"]
        return iter(plant.tags)


@hookimpl
def loopmon_historians():
    return [Fake]


def write_project(folder, loops="loop\nA\n", settings="", source=""):
    (folder / "fake.py").write_text(PLUGIN)
    if loops is not None:
        (folder / "loops.csv").write_text(loops)
    (folder / "loopmon.toml").write_text(
        f'{settings}\n[plugins]\nfiles = ["fake.py"]\n[sources.plant]\nhistorian = "fake"\n{source}'
    )
    return folder / "loopmon.toml"
