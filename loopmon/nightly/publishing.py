"""The reports folder: one folder a run, and an index.html that leads to the latest whole one."""

import logging
import os
import re
import shutil
from collections.abc import Collection
from pathlib import Path

from loopmon.audit.fleet.spare import SpareWorkers
from loopmon.errors import LoopmonError
from loopmon.report.write import write_report
from loopmon.store.runs import Run, run_id

_RUN_FOLDER = re.compile(r"\d{8}T\d{6}Z")
_MARK = "The latest loopmon report"
_SIGNPOST = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>loopmon</title>
<meta http-equiv="refresh" content="0; url={0}/index.html">
<a href="{0}/index.html">{1}</a>
</html>
"""

log = logging.getLogger(__name__)


def publish(
    run: Run, reports: Path, standing: Collection[str], spare: SpareWorkers | None = None
) -> Path:
    """Write the run's report, and return its front page. The signpost leads to the latest of the
    `standing` runs, and so never to one that is set aside as misdated."""
    front_page = write_report(run, reports / run.id, spare)
    folders = [its for its in _run_folders(reports) if its.name in {run.id, *standing}]
    latest = [folder for folder in folders if (folder / "index.html").exists()][-1]
    signpost = reports / "index.html"
    try:
        if signpost.exists() and _MARK.encode() not in signpost.read_bytes():
            log.warning("%s is not loopmon's signpost, so it is left as it is", signpost)
        else:
            write_whole(signpost, _SIGNPOST.format(latest.name, _MARK))
    except OSError as error:
        raise LoopmonError(f"cannot write {signpost}: {error.strerror}") from error
    return front_page


def prune_reports(reports: Path, before: float) -> list[str]:
    """Delete the reports of runs that ended before then. Returns a line for each that stays."""
    oldest, failures = run_id(max(before, 0.0)), []
    for folder in _run_folders(reports)[:-1] if reports.is_dir() else ():
        try:
            if folder.name < oldest:
                shutil.rmtree(folder)
        except OSError as error:
            failures.append(f"the old report {folder} could not be deleted: {error.strerror}")
    return failures


def write_whole(path: Path, text: str) -> None:
    """A reader finds the old text or the new, never a part."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _run_folders(reports: Path) -> list[Path]:
    return sorted(p for p in reports.iterdir() if _RUN_FOLDER.fullmatch(p.name) and p.is_dir())
