"""Writing a run. Its results go in as they arrive, and one last commit makes them count."""

import time
from collections import defaultdict
from dataclasses import replace
from typing import Any

from duckdb import DuckDBPyConnection

from loopmon.audit.result import LoopResult
from loopmon.audit.timeline.entries import Timeline
from loopmon.audit.tracking.verdicts import with_offers
from loopmon.store.database import insert_packed_rows, insert_rows, micros, shed_cache, transaction
from loopmon.store.packing import pack, to_text, unpack
from loopmon.store.recall import Remarks
from loopmon.store.runs import Run, verified_fix
from loopmon.store.schema import RESULT_TABLES

_BATCH = 200
_PACKED = ("details", "exhibits", "timelines")

_Row = dict[str, Any]
_Rows = dict[str, list[_Row]]  # by table


class Recorder:
    """Writes one attempt's results in batches. Its number grows with time, so the later of two
    attempts wins."""

    def __init__(self, db: DuckDBPyConnection) -> None:
        [(latest,)] = db.execute("SELECT coalesce(max(attempt), 0) FROM run_rows").fetchall()
        self._db, self._attempt = db, max(micros(time.time()), int(latest) + 1)
        self._rows: _Rows = defaultdict(list)
        self._waiting: dict[str, tuple[LoopResult, _Rows]] = {}
        sweep(db)

    def lighten(self, result: LoopResult) -> LoopResult:
        """Take the thinned trend and the timeline out of a result that may have long to wait.

        Its rows are made now, while the workers are busy, since most results stay as they are.
        """
        light = replace(result, exhibit=None, timeline=None)
        self._waiting[light.loop.name] = light, _result_rows(light) | _timeline_rows(result)
        if result.exhibit:
            self._gather("exhibits", light.loop.name, [{"packed": pack(result.exhibit)}])
        return light

    def add(self, result: LoopResult) -> bytes:
        """Returns the result as it is stored."""
        name = result.loop.name
        if name not in self._waiting:
            result = self.lighten(result)
        earlier, rows = self._waiting.pop(name)
        if result is not earlier:  # results are frozen, so a changed one is a new object
            rows |= _result_rows(result)
            for row in rows["timelines"]:
                row["packed"] = pack(with_offers(unpack(row["packed"], Timeline), result))
        for table, its_rows in rows.items():
            self._gather(table, name, its_rows)
        packed: bytes = rows["details"][0]["packed"]
        return packed

    def finish(self) -> int:
        """Returns the attempt, for `commit_run`."""
        self._write()
        return self._attempt

    def _gather(self, table: str, loop: str, rows: list[_Row]) -> None:
        self._rows[table] += [{"attempt": self._attempt, "loop": loop} | row for row in rows]
        if table in _PACKED and len(self._rows[table]) >= _BATCH:
            self._write()

    def _write(self) -> None:
        with transaction(self._db):
            for table, rows in self._rows.items():
                (insert_packed_rows if table in _PACKED else insert_rows)(self._db, table, rows)
        self._rows.clear()
        shed_cache(self._db)


def commit_run(db: DuckDBPyConnection, run: Run, attempt: int) -> None:
    if run.window is None:
        raise ValueError("a stored run needs a window")
    times = [micros(moment) for moment in (*run.window, run.started, run.finished)]
    # A file name in another encoding would not pass as text.
    problems = [line.encode(errors="replace").decode() for line in run.problems]
    particulars = [problems, to_text(run.versions), to_text(run.settings)]
    remarks = to_text({name: getattr(run, name) for name in Remarks.__dataclass_fields__})
    with transaction(db):
        replaced = db.execute("DELETE FROM run_rows WHERE run = ? RETURNING is_delivered", [run.id])
        was_delivered = replaced.fetchall() == [(True,)]
        db.execute(
            f"""INSERT INTO run_rows
            VALUES (?, ?, {"make_timestamp(?), " * 4} ?, ?, ?, ?, ?, false, 0, ?)""",
            [attempt, run.id, *times, run.timezone, was_delivered, *particulars, remarks],
        )
        sweep(db)


def prune_runs(db: DuckDBPyConnection, runs_before: float, thinned_trends_before: float) -> None:
    with transaction(db):
        db.execute(
            "DELETE FROM run_rows WHERE window_end < make_timestamp(?)", [micros(runs_before)]
        )
        db.execute(
            """DELETE FROM exhibits WHERE attempt IN
            (SELECT attempt FROM run_rows WHERE window_end < make_timestamp(?))""",
            [micros(thinned_trends_before)],
        )
        # Each timeline holds the earlier ones; those only serve a rerun of their next night.
        db.execute(
            """DELETE FROM timelines USING (
                SELECT attempt, loop FROM timelines JOIN standing_runs USING (attempt)
                WHERE is_delivered AND window_end < make_timestamp(?) QUALIFY row_number() OVER (
                    PARTITION BY loop, source, pv, op ORDER BY window_end DESC
                ) > 1
            ) AS old WHERE timelines.attempt = old.attempt AND timelines.loop = old.loop""",
            [micros(thinned_trends_before)],
        )
        sweep(db)


def sweep(db: DuckDBPyConnection) -> None:
    """Delete the results of runs that were cut short, replaced or retired."""
    for table in RESULT_TABLES:
        db.execute(f"DELETE FROM {table} WHERE attempt NOT IN (SELECT attempt FROM run_rows)")


def _result_rows(result: LoopResult) -> _Rows:
    findings = [
        {
            "code": finding.code,
            "message": finding.message,
            "action": finding.action,
            "verdict": finding.verdict,
            "evidence": to_text(finding.evidence),
            "topic": finding.topic,
        }
        for finding in result.findings
    ]
    return {
        "result_rows": [_summary(result)],
        "finding_rows": findings,
        "details": [{"packed": pack(result)}],
    }


def _timeline_rows(result: LoopResult) -> _Rows:
    timeline, timelines = result.timeline, []
    if timeline and (its := timeline.identity) and result.window:
        packed = pack(with_offers(timeline, result))
        timelines = [{"source": its.source, "pv": its.pv, "op": its.op, "packed": packed}]
    names = timeline.former_names if timeline else ()
    return {
        "timelines": timelines,
        "rename_rows": [{"formerly": old.name, "until": old.until} for old in names],
    }


def _summary(result: LoopResult) -> _Row:
    performance, retune = result.performance, result.retune
    step = performance.step if performance else None
    optimum = performance.optimum if performance else None
    process = result.model.process if result.model else None
    installed = result.controller.pid if result.controller else result.loop.settings
    fix = verified_fix(result)
    return {
        "area": result.loop.area,
        "kind": result.loop.kind,
        "weight": result.loop.weight,
        "verdict": result.verdict,
        "flagged": result.flagged,
        "has_data": result.window is not None,
        "reason": result.reason,
        "action": result.action,
        "iae": step and step.iae,
        "iae_optimal": optimum and optimum.iae,
        "iae_ratio": performance and performance.iae_ratio,
        "rise_time": step and step.rise_time,
        "rise_time_optimal": optimum and optimum.rise_time,
        "ms": performance and performance.margins and performance.margins.ms,
        "gain": process and process.gain,
        "delay": process and process.delay,
        "form": installed.form if installed else result.loop.form,
        "kc": installed and installed.kc,
        "ti": installed and installed.ti,
        "td": installed and installed.td,
        "retune_rule": retune and retune.rule,
        "retune_kc": retune and retune.pid.kc,
        "retune_ti": retune and retune.pid.ti,
        "retune_td": retune and retune.pid.td,
        "evidence": result.evidence,
        "manual_share": result.figures.get("manual_share"),
        "saturated_share": result.figures.get("saturated_share"),
        "is_fixed": fix is not None,
        "fixed_iae_before": fix and fix.before and fix.before.iae,
        "fixed_iae_after": fix and fix.after and fix.after.iae,
        "has_memory": result.memory is not None,
    }
