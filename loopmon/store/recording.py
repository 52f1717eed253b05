"""Writing a run. Its results go in as they arrive, and one last commit makes them count."""

import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from loopmon.audit.result import LoopResult
from loopmon.audit.tracking.verdicts import with_offers
from loopmon.store.database import insert_rows, micros, shed_cache, transaction
from loopmon.store.packing import pack, to_text
from loopmon.store.recall import Remarks
from loopmon.store.runs import Run, verified_fix
from loopmon.store.schema import RESULT_TABLES

_BATCH = 200
_PACKED = ("details", "exhibits", "timelines")


def add_results(db: DuckDBPyConnection, results: Iterable[LoopResult]) -> int:
    """Returns the attempt under which they wait. It grows with time, so the later of two wins."""
    [(latest,)] = db.execute("SELECT coalesce(max(attempt), 0) FROM run_rows").fetchall()
    attempt = max(micros(time.time()), int(latest) + 1)
    sweep(db)
    packed = (_rows(attempt, result) for result in results)
    while batch := list(islice(packed, _BATCH)):
        with transaction(db):
            for table in RESULT_TABLES:
                insert = _insert_packed if table in _PACKED else insert_rows
                insert(db, table, [row for tables in batch for row in tables[table]])
        shed_cache(db)
    return attempt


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


def _rows(attempt: int, result: LoopResult) -> dict[str, list[dict[str, Any]]]:
    key = {"attempt": attempt, "loop": result.loop.name}
    findings = [
        {
            **key,
            "code": finding.code,
            "message": finding.message,
            "action": finding.action,
            "verdict": finding.verdict,
            "evidence": to_text(finding.evidence),
            "topic": finding.topic,
        }
        for finding in result.findings
    ]
    timeline, timelines = result.timeline, []
    if timeline and (its := timeline.identity) and result.window:
        timeline = with_offers(timeline, result)
        timelines = [
            key | {"source": its.source, "pv": its.pv, "op": its.op, "packed": pack(timeline)}
        ]
    names = timeline.former_names if timeline else ()
    return {
        "timelines": timelines,
        "rename_rows": [key | {"formerly": old.name, "until": old.until} for old in names],
        "result_rows": [key | _summary(result)],
        "finding_rows": findings,
        "details": [{**key, "packed": pack(replace(result, exhibit=None, timeline=None))}],
        "exhibits": [] if result.exhibit is None else [{**key, "packed": pack(result.exhibit)}],
    }


def _summary(result: LoopResult) -> dict[str, Any]:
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


def _insert_packed(db: DuckDBPyConnection, table: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        db.register("packed_rows", pd.DataFrame(rows, dtype=object))
        db.execute(f"INSERT INTO {table} BY NAME SELECT * FROM packed_rows")
        db.unregister("packed_rows")
