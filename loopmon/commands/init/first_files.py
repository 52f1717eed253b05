"""A first configuration and loop list. No file is ever overwritten."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from zoneinfo import ZoneInfo

from tzlocal import get_localzone_name

from loopmon.api import Declined, InputError, LoopmonError
from loopmon.audit.plugins.registry import Registry
from loopmon.commands.init.template import configuration
from loopmon.config.tables import Config, Pull, load_config
from loopmon.logs import noting
from loopmon.plant.draft import ListDraft
from loopmon.pulling.pull import open_source
from loopmon.pulling.reader import list_tags

_NO_LOOPS = (
    "no tag names pair a PV with an output, as FIC101.PV and FIC101.OP do; "
    "write loops.csv yourself, with the columns loop, pv_tag, sp_tag and op_tag"
)

_CHECK_AND_LEARN = "run loopmon check, and loopmon learn to find each loop's tests in the past"


@dataclass
class FirstFiles:
    """What was `done`, what to do next, and the sources whose tags could not be listed."""

    done: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    next_step: str = ""


def init(
    path: Path,
    exports: Path | None = None,
    timezone: str | None = None,
    draft_path: Path | None = None,
) -> FirstFiles:
    """Write the configuration; or, where it exists, draft the loop list from its sources.

    With `exports`, both are written at once, or neither.
    """
    if path.exists():
        if exports or timezone:
            raise InputError(f"{path} exists already; edit it, or name a new file with -c")
        return _draft_for(load_config(path), draft_path)
    zone = _known_zone(timezone) if timezone else _local_zone()
    if exports:
        setup = _draft_from_exports(exports, draft_path or path.with_name("loops.csv"))
        source = {"path": _as_seen_from(path.parent, exports)}
    else:
        step = f"fill in a source in {path}, then run loopmon init again to draft the loop list"
        setup, source = FirstFiles(next_step=step), None
    _create(path, configuration(zone, source))
    setup.done.insert(0, f"Wrote {path}.")
    if not timezone:
        setup.notes.append(f"timezone is {zone}, as on this computer; change it to the plant's")
    return setup


def _draft_for(config: Config, draft_path: Path | None) -> FirstFiles:
    target = draft_path or config.loops
    if target.exists():
        step = "run loopmon check; for another draft of the loop list, give --draft a new name"
        return FirstFiles([f"Kept {config.path.name} and {target.name}."], next_step=step)
    if not config.sources:
        raise InputError(
            f"{config.path} has no source yet; remove the # before one, and fill it in"
        )
    draft, failures = _draft_from_sources(config)
    if not draft.rows:
        reasons = "; ".join([*failures, *draft.notes]) or _NO_LOOPS
        raise LoopmonError(f"no loop list was drafted: {reasons}")
    return replace(_write_draft(target, draft), failures=failures)


def _draft_from_exports(exports: Path, target: Path) -> FirstFiles:
    if target.exists():
        return FirstFiles([f"Kept {target}."], next_step=_CHECK_AND_LEARN)
    draft = ListDraft()
    historian = Registry().create("historian", "files", {"path": exports})
    with noting(draft.notes, "loopmon.historians"):
        draft.add("files", list_tags(historian, Pull().timeout))
    if not draft.rows:
        raise InputError("; ".join([f"{exports}: {_NO_LOOPS}", *draft.notes]))
    return _write_draft(target, draft)


def _draft_from_sources(config: Config) -> tuple[ListDraft, list[str]]:
    registry, draft, failures = Registry(config.plugin_settings), ListDraft(), []
    for name in config.sources:
        try:
            with noting(draft.notes, "loopmon.historians"):
                draft.add(name, list_tags(open_source(config, registry, name), config.pull.timeout))
        except (LoopmonError, Declined) as error:
            failures.append(f"source {name}: {error}")
    return draft, failures


def _write_draft(path: Path, draft: ListDraft) -> FirstFiles:
    if path.suffix.lower() != ".csv":
        raise InputError(f"a draft is CSV, which {path} is not; name a .csv file with --draft")
    _create(path, draft.as_csv(), "utf-8-sig")  # the mark tells Excel the encoding
    step = f"add spans and settings to {path.name} where you know them, then {_CHECK_AND_LEARN}"
    return FirstFiles([f"Drafted {path} with {draft.loops} loop(s)."], draft.notes, next_step=step)


def _create(path: Path, text: str, encoding: str = "utf-8") -> None:
    content = text.encode(encoding, "replace")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(content)


def _as_seen_from(folder: Path, path: Path) -> str:
    """Relative for what lies in the configuration's folder, so that the two can move together."""
    folder, path = folder.resolve(), path.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone: {name!r} is no zone; write it as Europe/Berlin") from None


def _local_zone() -> str:
    try:
        return ZoneInfo(get_localzone_name() or "UTC").key.replace("Etc/UTC", "UTC")
    except (KeyError, ValueError, OSError):
        return "UTC"
