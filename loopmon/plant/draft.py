"""A first loop list, from the names of a source's tags."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from loopmon.plant.setting_tags import setting_columns
from loopmon.plant.tags import ROLES, SETTING_ROLES, group_tags, guess_kind, tag_key
from loopmon.wording import named

_COLUMNS = (
    *("loop", "area", "description", "kind", "source"),
    *(f"{role}_tag" for role in ROLES),
    *("pv_min", "pv_max", "kc", "ti", "td", "system", "objective", "weight"),
    *(f"{role}_tag" for role in SETTING_ROLES),
)
_NODE_ID_START = re.compile(r"^(ns=\d+|nsu=[^;]+);s=")
_MOST_NAMED = 5


@dataclass
class ListDraft:
    """Rows for the tags that pair a PV with an output; `loops` counts those that are certain."""

    rows: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    loops: int = 0
    _taken: set[str] = field(default_factory=set)

    def add(self, source: str, tags: Iterable[str]) -> None:
        unpaired, known, distinct = [], len(self.rows), dict.fromkeys(tags)
        by_key = {tag_key(tag): tag for tag in distinct}
        for stem, roles in sorted(group_tags(distinct).items()):
            name = _NODE_ID_START.sub("", stem)
            if not name or not {"pv", "op"} <= roles.keys():
                # A PV alone is an indicator, but with a setpoint it is a loop that lacks a tag.
                unpaired += [name] if name and "sp" in roles else []
                continue
            if tag_key(name) in self._taken:
                name = f"{source}/{stem}"
            self._taken.add(tag_key(name))
            row = {"loop": name, "kind": guess_kind(name) or "", "source": source}
            row |= {f"{role}_tag": " or ".join(choices) for role, choices in roles.items()}
            row |= setting_columns(roles["pv"][0], by_key)
            if unclear := [role for role, choices in roles.items() if len(choices) > 1]:
                row["loop"] = f"# {name}"
                self.notes.append(
                    f"loop {name} has several tags for {' and '.join(unclear)}; "
                    "keep one in its row, and remove the # before its name"
                )
            else:
                self.loops += 1
            self.rows.append(row)
        if tagged := [row for row in self.rows[known:] if "kc_tag" in row]:
            systems = ", ".join(sorted({row["system"] or "blank" for row in tagged}))
            self.notes.append(
                f"source {source}: {len(tagged)} loop(s) have tags for their settings. The column "
                f"system gives their units, and is {systems} by their names: check it, and add "
                "the PV spans"
            )
        if unpaired:
            self.notes.append(
                f"source {source}, {named('loop', unpaired, _MOST_NAMED)}: "
                "left out, as no tag's name tells the PV or the output"
            )

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS)
        writer.writeheader()
        writer.writerows({key: _inert(cell) for key, cell in row.items()} for row in self.rows)
        return text.getvalue()


def _inert(cell: str) -> str:
    """After a space a spreadsheet sees no formula, and the loop list's reader drops the space."""
    return f" {cell}" if cell.startswith(("=", "+", "-", "@")) else cell
