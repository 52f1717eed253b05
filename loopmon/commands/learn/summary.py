"""What a search of the past has found, in words and as JSON."""

from datetime import datetime
from typing import Any

from loopmon.api import Model
from loopmon.audit.timeline.entries import DAY
from loopmon.audit.timeline.pooling import pool
from loopmon.commands.learn.search import Learnt
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.report.json_report import process_json
from loopmon.store.searches import Search
from loopmon.wording import some_of

_MOST_NAMED = 8


def in_words(config: Config, learnt: Learnt, in_full: bool) -> list[str]:
    """`in_full` lists every test."""
    searches = learnt.searches
    tested = {name: search for name, search in searches.items() if search.tests}
    count = sum(len(search.tests) for search in tested.values())
    lines = [
        f"Found {count:,} test(s) for {len(tested):,} of {len(searches):,} loop(s), and read "
        f"{learnt.samples:,} samples."
    ]
    if learnt.resumed:
        lines.append(f"{learnt.resumed:,} loop(s) had been searched before; --again repeats that.")
    for name, search in tested.items() if in_full else ():
        lines.append(f"{name}: {_model(search).process}")
        lines += [
            f"  {datetime.fromtimestamp(test.start, config.zone):%Y-%m-%d %H:%M}, output "
            f"{test.output:.3g}: {test.model.process}"
            for test in search.tests
        ]
    limit = config.policy.memory_days
    untested = {name: search for name, search in searches.items() if not search.tests}
    kinds = {
        "Nobody moved the setpoint or used manual": [
            n for n, s in untested.items() if not s.examined
        ],
        "The moves gave no model that can be trusted": [
            n for n, s in untested.items() if s.examined
        ],
        f"The last test is older than memory_days ({limit:g}), so it is not used": [
            name for name, its in tested.items() if its.until - its.tests[-1].end > limit * DAY
        ],
    }
    lines += [f"{what}: {some_of(names, _MOST_NAMED)}" for what, names in kinds.items() if names]
    return [*lines, "The next loopmon run uses these tests."] if tested else lines


def as_document(learnt: Learnt) -> dict[str, Any]:
    loops = [
        {
            "loop": name,
            "moves": len(search.examined),
            "model": _model_json(_model(search)) if search.tests else None,
            "tests": [
                {"start": iso_utc(its.start), "output": its.output, "model": _model_json(its.model)}
                for its in search.tests
            ],
        }
        for name, search in sorted(learnt.searches.items())
    ]
    return {"schema": 1, "loops": loops, "samples": learnt.samples, "problems": learnt.failures}


def _model(search: Search) -> Model:
    """Where the loop worked at its last test."""
    low, high = search.identity.op_span
    pooled = pool(search.tests, search.tests[-1].output, high - low)
    return pooled.model if pooled else search.tests[-1].model


def _model_json(model: Model) -> dict[str, Any]:
    return {"identifier": model.identifier, **process_json(model.process)}
