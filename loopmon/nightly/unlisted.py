"""The loops that a source holds and the loop list lacks."""

from collections.abc import Collection, Iterable

from loopmon.api import Declined, Historian, Loop, LoopmonError
from loopmon.config.tables import Config
from loopmon.plant.draft import ListDraft
from loopmon.plant.tags import tag_key
from loopmon.pulling.reader import list_tags
from loopmon.pulling.tags import loop_tags
from loopmon.wording import some_of

Held = tuple[str, str, str]
"""A loop that a source holds: the source, its name and its PV tag."""

_MOST_NAMED = 5


def loops_held(config: Config, source: str, historian: Historian) -> list[Held]:
    """Nothing where the source cannot list its tags; reading them says more of why."""
    draft = ListDraft()
    try:
        draft.add(source, list_tags(historian, config.pull.timeout))
    except (LoopmonError, Declined):
        return []
    return [(source, row["loop"].removeprefix("# "), row["pv_tag"]) for row in draft.rows]


def not_listed(held: Iterable[Held], loops: Collection[Loop]) -> list[Held]:
    names = {tag_key(name) for loop in loops for name in (loop.name, *loop.formerly)}
    tags = {_bare(loop_tags(loop)["pv"]) for loop in loops}
    return [
        (source, name, pv)
        for source, name, pv in held
        if tag_key(name) not in names and tags.isdisjoint(map(_bare, pv.split(" or ")))
    ]


def unlisted_notes(config: Config, unlisted: Iterable[Held]) -> list[str]:
    names: dict[str, list[str]] = {}
    for source, name, _ in unlisted:
        names.setdefault(source, []).append(name)
    return [
        f"source {source} holds {len(its):,} loop(s) that {config.loops.name} lacks, and that are "
        f"not audited: {some_of(its, _MOST_NAMED)}; loopmon init --draft all.csv drafts their rows"
        for source, its in names.items()
    ]


def _bare(tag: str) -> str:
    """A list may name a tag without the namespace or the server that the source gives it."""
    return tag_key(tag).rpartition(";s=")[2].rpartition("\\")[2]
