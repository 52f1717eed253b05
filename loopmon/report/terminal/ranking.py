"""The ranked list as a compact table in the terminal."""

from collections.abc import Iterable

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from loopmon.audit.result import LoopResult
from loopmon.report import symptoms, words
from loopmon.report.ranking import ranked
from loopmon.report.settings import compare_settings, expectation

_STYLES = {
    "fault": "magenta",
    "aggressive": "red",
    "sluggish": "yellow",
    "ok": "green",
    "error": "bold red",
}
_PIPED_WIDTH = 160
_LEGEND = (
    "J/J* is the error after a setpoint step over the least possible. "
    "Ms is the nearness to instability; under 2 is robust."
)
_FEW = 3  # up to this many loops, every finding is shown


def print_ranking(
    results: Iterable[LoopResult], console: Console | None = None, limit: int | None = 20
) -> None:
    """The first `limit` loops in ranked order, then a count of all."""
    results = ranked(results)
    if console is None:
        console = Console()
        if not console.is_terminal:
            console.width = _PIPED_WIDTH
    if results:
        console.print(_table(results[:limit], console.encoding, len(results) <= _FEW))
        console.print()
    if any(result.performance for result in results[:limit]):
        console.print(Text(_LEGEND, "dim"))
    summary = words.tally(results) + "."
    if limit is not None and len(results) > limit:
        summary += f" The first {limit} are shown; the report and the JSON hold all."
    console.print(Text(summary))


def _table(results: list[LoopResult], encoding: str, in_full: bool) -> Table:
    table = Table(
        Column("Loop", overflow="fold", max_width=28),
        Column("Verdict", no_wrap=True),
        Column("Evidence", no_wrap=True),
        Column("J/J*", justify="right", no_wrap=True),
        Column("Ms", justify="right", no_wrap=True),
        Column("What is seen, and what to do", overflow="fold"),
        box=None,
        pad_edge=False,
    )
    for result in results:
        in_words = filter(None, (symptoms.symptom(result), result.reason))
        reason = " ".join(in_words) if in_full else symptoms.headline(result)
        story = Text(printable(reason, encoding))
        if not in_full and (labels := words.labels(result)):
            story.append(printable(f" [{'; '.join(labels)}]", encoding), "bold")
        for line, style in _further_lines(result, in_full):
            story.append("\n" + printable(line, encoding), style)
        table.add_row(
            Text(printable(result.loop.name, encoding), "bold" if result.flagged else ""),
            Text(result.verdict, _STYLES.get(result.verdict, "dim")),
            Text(symptoms.evidence_label(result)),
            Text(printable(words.iae_ratio(result), encoding)),
            Text(printable(words.listed_ms(result)[1], encoding)),
            story,
        )
    return table


def _further_lines(result: LoopResult, in_full: bool) -> list[tuple[str, str]]:
    lines = retune_lines(result)
    if not lines and result.action and (result.flagged or in_full):
        lines.append((result.action, "cyan"))
    elif cycle := symptoms.masking_cycle(result):
        lines.append((cycle.action, "cyan"))
    if in_full:
        if result.model:
            lines.append((f"Model: {result.model.process}", "dim"))
        lines += [(f.message, "dim") for f in result.findings if f.message not in result.reason]
    return lines


def retune_lines(result: LoopResult) -> list[tuple[str, str]]:
    """The settings to type, what they should do and their cautions, each line with its style."""
    settings = compare_settings(result)
    if settings and settings.relative:
        lines = [
            f"Retune to {settings.relative_line}; expect {expectation(settings.relative.after)}"
        ]
    elif settings and (proposed := settings.proposed):
        form = settings.native.system or f"{settings.native.form} form"
        lines = [f"Retune to {settings.line(proposed)} ({form}); expect {proposed.expectation}"]
        if step := settings.first_step:
            expected = step.expectation and f"; expect {step.expectation}"
            lines.append(f"First try {settings.line(step)}{expected}")
    else:
        return []
    return [*((line, "cyan") for line in lines), *((line, "yellow") for line in settings.cautions)]


def printable(text: str, encoding: str) -> str:
    """Without control characters, and within what the terminal's encoding can show."""
    text = "".join(c if c.isprintable() else " " for c in text)
    if not encoding.startswith("utf"):
        text = text.replace("≥", ">=").replace(words.ABSENT, "-")
    return text.encode(encoding, "backslashreplace").decode(encoding)
