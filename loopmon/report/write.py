"""A run's whole report: pages, spreadsheets and JSON in one folder."""

import json
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TextIO
from uuid import uuid4

from loopmon.audit.fleet.spare import SpareWorkers
from loopmon.report import spreadsheets
from loopmon.report.contents import Contents
from loopmon.report.entries import RankedLoop
from loopmon.report.fleet_page import fleet_page
from loopmon.report.json_report import SCHEMA, Json, loop_json, plain
from loopmon.report.list_pages import figures_page, valves_page, worksheet_page
from loopmon.report.page_batches import page_batches
from loopmon.report.plant_pages import plant_page, summary_page, summary_pages
from loopmon.report.publishing import INDEX, Draft, drafting
from loopmon.report.rendering import STATIC_FILES, static_text
from loopmon.report.site import Site, plotting_library
from loopmon.report.work import valve_jobs
from loopmon.store.runs import Run

Page = Callable[[Contents, Site], str]

_BATCHES_AHEAD = 60  # enough to keep the workers busy while the rest is written


def write_report(run: Run, folder: Path, spare: SpareWorkers | None = None) -> Path:
    """Replace the report in `folder`, leave its other files alone, and return the front page.

    If this fails or is killed, the earlier report stays whole. The `spare` workers write the loops'
    pages while this process writes the rest.
    """
    contents, spare = Contents(run), spare or SpareWorkers()
    with drafting(folder, (INDEX, *FILES)) as draft:
        with (
            closing(page_batches(contents, draft.page_folder.absolute())) as batches,
            spare.working_on(batches, _BATCHES_AHEAD) as written,
        ):
            _write_the_rest(contents, draft)
            later = uuid4().hex  # stands for the pages' folder, whose name they must yet give
            front_page = fleet_page(contents, Site(".", later))
        draft.add_written(chain.from_iterable(written))
        with draft.top_file(INDEX) as file:
            file.write(front_page.replace(later, draft.pages))
    return folder / INDEX


def _write_the_rest(contents: Contents, draft: Draft) -> None:
    draft.add_library(*plotting_library())
    for name in STATIC_FILES:
        draft.add_page(name, static_text(name))
    for name, page in plant_wide_pages(contents).items():
        draft.add_page(f"{name}.html", page(contents, Site()))
    for name, write in FILES.items():
        with draft.top_file(name, encoding_of(name)) as file:
            write(file, contents)


def plant_wide_pages(contents: Contents) -> dict[str, Page]:
    """By name, all but the front page and the loops' own."""
    return {
        "worksheet": worksheet_page,
        "valves": valves_page,
        "figures": figures_page,
        "plant": plant_page,
        **{name: partial(summary_page, month=month) for name, month in summary_pages(contents)},
    }


def encoding_of(name: str) -> str:
    return spreadsheets.ENCODING if name.endswith(".csv") else "utf-8"


def entry_json(entry: RankedLoop) -> Json:
    news = {"rank": entry.rank, "change": entry.change, "review": plain(entry.review)}
    return loop_json(entry.result) | news


def _write_json(file: TextIO, contents: Contents) -> None:
    """One loop a line, so that the document is never in memory whole."""
    head = {
        "schema": SCHEMA,
        "run": contents.run.id or None,
        "problems": contents.run.failures,
        "oscillation_groups": contents.groups,
    }
    file.write(json.dumps(plain(head)).removesuffix("}") + ', "loops": [')
    for place, name in enumerate(sorted(contents.places)):
        file.write(",\n" if place else "\n")
        file.write(json.dumps(entry_json(contents.entry(name)), allow_nan=False))
    file.write("\n]}\n")


FILES: dict[str, Callable[[TextIO, Contents], None]] = {
    "results.csv": lambda file, contents: spreadsheets.write_results(file, contents.entries),
    "retunes.csv": lambda file, contents: spreadsheets.write_worksheet(file, contents.entries),
    "valve-work-list.csv": lambda file, contents: spreadsheets.write_valves(
        file, valve_jobs(contents), contents.clock
    ),
    "figure-labels.csv": lambda file, contents: spreadsheets.write_figure_labels(
        file, contents.entries
    ),
    "results.json": _write_json,
}
"""The files that lie beside the front page, and what writes each."""
