"""Finding the one loop of an export that `loopmon identify` is asked about."""

from collections.abc import Mapping
from pathlib import Path

from loopmon.api import Declined, InputError, Loop
from loopmon.audit.model_comparison import ModelComparison, compare_models
from loopmon.audit.plugins.registry import Registry
from loopmon.exports import ExportedLoop, ReadOptions, read_exports
from loopmon.plant.tags import tag_key
from loopmon.wording import some_of

_MOST_NAMES = 12


def identify_file(
    path: Path,
    name: str | None,
    loops: Mapping[str, Loop],
    options: ReadOptions,
    registry: Registry,
    method: str | None,
) -> ModelComparison:
    """`name` is needed only where the file holds several loops."""
    if method:
        registry.create("identifier", method)  # a misspelt name fails before the file is read
    exported = _one_loop(path, name, loops, options)
    try:
        return compare_models(exported.loop, exported.signals, registry, method)
    except Declined as reason:
        raise InputError(f"{path}: {reason}; export the whole test") from None


def _one_loop(
    path: Path, name: str | None, loops: Mapping[str, Loop], options: ReadOptions
) -> ExportedLoop:
    first, names, unread = None, [], []
    for item in read_exports([path], loops, options):
        if not isinstance(item, ExportedLoop):
            unread.append(item.reason)
        elif name is not None and tag_key(item.loop.name) == tag_key(name):
            return item
        else:
            first = first or item
            names.append(item.loop.name)
    if first and name is None and len(names) == 1 and not unread:
        return first
    problem = "there are several loops" if name is None else f"there is no loop {name!r}"
    listed = some_of(names, _MOST_NAMES)
    besides = f" (not read: {unread[0]})" if unread else ""
    raise InputError(f"{path}: {problem}; give --loop one of {listed}{besides}")
