"""The front page: what changed, what is worst, and what could not be assessed."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from loopmon.api import Topic, Verdict
from loopmon.audit.result import LoopResult
from loopmon.report import charts
from loopmon.report.contents import Contents
from loopmon.report.entries import RankedLoop
from loopmon.report.ranking import VERDICTS, priority, recoverable
from loopmon.report.rendering import macros
from loopmon.report.site import Site
from loopmon.report.symptoms import masking_cycle

_FEWEST_ROWS, _MOST_ROWS = 10, 25  # shown at first; between these, just the flagged loops
_OBSTACLES: dict[Topic | None, str] = {
    "no_excitation": "Nothing excited the loop: no setpoint move, bump or relay test",
    "no_model": "The loop was excited, but no model could be trusted",
    "no_settings": "The process is known, but the installed settings are not",
    "slow_sampling": "Logged too slowly for the loop's pace",
    "compression": "The historian compresses the data too heavily",
    "bad_data": "Data is bad or missing",
    "oscillation": "An oscillation hides the loop's own response",
    "shutdown": "The unit seems to have been down",
}


@dataclass(frozen=True)
class _Area:
    name: str
    counts: Counter[Verdict]
    flagged: int
    priority: float
    worst: str | None


def fleet_page(contents: Contents, site: Site) -> str:
    run, entries = contents.run, contents.entries
    placed = sum(charts.current_point(entry.result) is not None for entry in entries)
    counts = Counter(entry.result.verdict for entry in entries)
    flagged = sum(entry.result.flagged for entry in entries)
    first_rows = min(max(flagged, _FEWEST_ROWS), _MOST_ROWS)
    return contents.render(
        "fleet.html",
        site,
        entries=entries,
        rows=_rows(contents, site, first_rows),
        counts=counts,
        flagged=flagged,
        verdicts=[v for v in VERDICTS if counts[v] or v != "error"],
        news=_news(entries) if run.previous_verdicts else None,
        follow_ups=[entry for entry in entries if _has_follow_up_news(entry.result)],
        groups=contents.groups,
        areas=_areas(entries),
        obstacles=_obstacles(entries),
        failures=run.failures,
        placed=placed,
        is_weighted=any(result.loop.weight != 1 for result in run.results),
        data={"firstRows": first_rows, "pageRows": _MOST_ROWS, "bands": placed and charts.bands()},
    )


def _rows(contents: Contents, site: Site, first_rows: int) -> Markup:
    """A snooze moves every later loop up a rank, so that cell is left out of what is kept."""
    row, rows = macros("fleet_row.html", site), []
    for place, entry in enumerate(contents.entries, 1):
        result = entry.result
        key = site, result.loop.name, entry.review
        if key not in contents.rows:
            contents.rows[key] = (
                str(row.attributes(entry, charts.current_point(result))),
                str(row.cells(entry, VERDICTS.index(result.verdict), recoverable(result))),
            )
        attributes, cells = contents.rows[key]
        kinds = "later" * (place > first_rows) + " parked" * entry.is_parked
        rank = f'<td data-value="{place}">{entry.rank or ""}</td>'
        rows.append(f'<tr class="{kinds}" {attributes}>{rank}{cells}</tr>\n')
    return Markup("".join(rows))


def _news(entries: Sequence[RankedLoop]) -> dict[str, list[RankedLoop]]:
    return {
        change: [entry for entry in entries if entry.change == change and not entry.is_parked]
        for change in ("new", "worse", "fixed")
    }


def _has_follow_up_news(result: LoopResult) -> bool:
    """A change of settings is news until the night on which it is judged."""
    follow_up, window = result.follow_up, result.window
    if not (follow_up and window):
        return False
    return follow_up.settled_at is None or follow_up.settled_at >= window.end


def _areas(entries: Sequence[RankedLoop]) -> list[_Area]:
    """Worst first, parked loops aside; none where the loop list names no areas."""
    members, open_flags = defaultdict(list), defaultdict(list)
    for entry in entries:
        members[entry.result.loop.area].append(entry.result)
        if entry.result.flagged and not entry.is_parked:
            open_flags[entry.result.loop.area].append(entry.result)
    areas = [
        _Area(
            name,
            Counter(result.verdict for result in results),
            sum(result.flagged for result in results),
            sum(map(priority, open_flags[name])),
            open_flags[name][0].loop.name if open_flags[name] else None,
        )
        for name, results in members.items()
    ]
    return sorted(areas, key=lambda area: (-area.priority, area.name)) if any(members) else []


def _obstacles(entries: Sequence[RankedLoop]) -> list[tuple[str, list[str]]]:
    """The loops that could not be judged, by what stood in the way, commonest first."""
    groups = defaultdict(list)
    for entry in entries:
        result = entry.result
        if result.verdict == "error":
            groups["The audit failed"].append(result.loop.name)
        elif result.verdict == "unknown":
            topic = next((f.topic for f in result.findings if f.message in result.reason), None)
            topic = "oscillation" if masking_cycle(result) else topic
            groups[_OBSTACLES.get(topic, "Other reasons")].append(result.loop.name)
    return sorted(groups.items(), key=lambda group: -len(group[1]))
