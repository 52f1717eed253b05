"""Everything that would go wrong tonight, found now. Nothing is written."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from loopmon.api import InputError, Loop, LoopmonError, Plugin, Secret
from loopmon.audit.plugins.registry import Registry
from loopmon.commands.check.tags import SourceCheck, check_source
from loopmon.config.reading import explain, read_toml
from loopmon.config.tables import Config, load_config
from loopmon.logs import noting
from loopmon.nightly.unlisted import loops_held, not_listed, unlisted_notes
from loopmon.plant.loop_list import check_loop_list
from loopmon.pulling.pull import open_source
from loopmon.pulling.reader import SourceReader
from loopmon.pulling.tags import wanted_tags
from loopmon.store.backup import verify
from loopmon.store.database import StoreHeldError
from loopmon.wording import named, some_of


@dataclass
class Checkup:
    """`faults` are in the configuration, plugins or loop list, and `failures` at the sources.
    `notes` are neither, but worth knowing. Each is one line."""

    passed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def check(path: Path, connect: bool = True) -> Checkup:
    """A fault hides no other, unless the configuration is not even TOML."""
    found = Checkup()
    config = _configuration(path, found)
    registry = _plugins(config, found)
    loop_list = check_loop_list(config.loops, config.systems)
    listed = list(loop_list.loops.values())
    loops = [loop for loop in listed if loop.in_service]
    wanted, homeless = wanted_tags(config, loops if config.sources else [])
    faults = [*loop_list.problems, *homeless, *_unknown_plugins(loops, registry)]
    found.faults += faults
    found.notes += loop_list.notes
    if not faults:
        found.passed.append(f"{config.loops.name}: {len(loops)} loop(s)")
    if idle := [loop.name for loop in listed if not loop.in_service]:
        found.notes.append(f"not in service, so not audited: {some_of(idle)}")
    _store(config, found)
    for name in config.sources:
        try:
            historian = open_source(config, registry, name)
        except LoopmonError as error:
            found.faults.append(f"source {name}: {error}")
            continue
        if unset := _unset_secrets(historian):
            found.faults += [f"source {name}: {fault}" for fault in unset]
        elif connect:
            reader = SourceReader(name, historian, config.pull.timeout)
            with noting(found.notes, "loopmon.historians"):
                _add(found, check_source(config, reader, loops, wanted.get(name)))
                if config.audit.name_unlisted and not reader.breakdown:
                    held = loops_held(config, name, historian)
                    found.notes += unlisted_notes(config, not_listed(held, listed))
    return found


def _store(config: Config, found: Checkup) -> None:
    if not config.store.is_file():
        return
    try:
        found.passed.append(f"{config.store.name}: whole, with {verify(config.store):,} run(s)")
    except StoreHeldError as error:
        found.notes.append(f"{error}, so it was not checked")
    except LoopmonError as error:
        found.faults.append(str(error))


def _add(found: Checkup, source: SourceCheck) -> None:
    found.passed += source.passed
    found.notes += source.notes
    found.failures += source.failures


def _configuration(path: Path, found: Checkup) -> Config:
    try:
        config = load_config(path)
    except InputError:
        config = _sound_part(path, found)
    if not config.sources:
        found.faults.append(f"{path} has no source; add a table [sources.NAME]")
    for key in ("store", "reports", "log", "status"):
        if (place := getattr(config, key)) is None:
            continue
        existing = next(p for p in (place, *place.parents) if p.exists() or p == p.parent)
        must_be_folder = key == "reports" or existing != place
        if existing.is_dir() != must_be_folder or not os.access(existing, os.W_OK):
            found.faults.append(f"{path}: {key}: {place} cannot be written; choose another place")
    if not found.faults:
        found.passed.append(path.name)
    return config


def _sound_part(path: Path, found: Checkup) -> Config:
    """The configuration without its faulty keys, so that the other checks can go on."""
    document, context = read_toml(path), {"folder": path.absolute().parent}
    faults: list[str] = []
    while True:
        try:
            config = Config.model_validate(document, context=context)
        except ValidationError as error:
            faults = faults or explain(error, Config).split(" | ")
            if not sum(_remove(document, fault["loc"]) for fault in error.errors()):
                raise InputError(f"{path}: {' | '.join(faults)}") from None
        else:
            found.faults += [f"{path}: {fault}" for fault in faults]
            config._path = path.absolute()
            return config


def _remove(table: dict[str, Any], place: tuple[int | str, ...]) -> bool:
    """Remove the deepest key on the way to a fault. One without a place is between tables."""
    key, *rest = place or ("retention" if "retention" in table else "audit",)
    if not isinstance(key, str) or key not in table:
        return False
    if not (rest and isinstance(table[key], dict) and _remove(table[key], tuple(rest))):
        del table[key]
    return True


def _plugins(config: Config, found: Checkup) -> Registry:
    faults, settings = [], config.plugin_settings
    try:
        registry = Registry(settings)
    except InputError:
        # Switched off, the methods are listed without being set up, and can be tried one by one.
        names = tuple(settings.options)
        registry = Registry(replace(settings, disabled=(*settings.disabled, *names)))
        for name in (n for n in names if n in registry.entries and n not in settings.disabled):
            if (kind := registry.entries[name].kind) not in ("historian", "notifier"):
                faults += _faults_of(registry, kind, name, {})
    faults += registry.problems
    for name, table in config.notify.items():
        if (kind := table.notifier or name) not in settings.disabled:
            lines = _faults_of(registry, "notifier", kind, table.options)
            faults += [f"notify.{name}: {line}" for line in lines]
    found.faults += faults
    if not faults:
        found.passed.append(f"{len(registry.entries)} plugins")
    return registry


def _faults_of(registry: Registry, kind: str, name: str, options: dict[str, Any]) -> list[str]:
    try:
        return _unset_secrets(registry.create(kind, name, options))
    except InputError as error:
        return [str(error)]


def _unset_secrets(plugin: Plugin) -> list[str]:
    faults = []
    for name, option in plugin:
        if isinstance(option, Secret):
            try:
                option.reveal()
            except InputError as error:
                faults.append(f"{name}: {error}")
    return faults


def _unknown_plugins(loops: Iterable[Loop], registry: Registry) -> list[str]:
    hit: dict[str, list[str]] = {}
    for loop in loops:
        pinned = [("identifier", loop.identifier), ("rule", loop.rule)]
        for kind, name in (*pinned, *(("plugin", name) for name in loop.disabled)):
            known = [n for n, entry in registry.entries.items() if kind in ("plugin", entry.kind)]
            if name and name not in known:
                close = get_close_matches(name, known, 1)
                hint = f"did you mean {close[0]}?" if close else "see loopmon plugins list"
                hit.setdefault(f"there is no {kind} named {name!r}; {hint}", []).append(loop.name)
    return [f"{named('loop', names)}: {fault}" for fault, names in hit.items()]
