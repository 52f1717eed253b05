"""Putting a loop together from its tags, which may come from several files."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from loopmon.errors import InputError
from loopmon.exports.roles import ROLE_WORDS, Claim, Directory
from loopmon.exports.series import Series, check_comparable, joined, settled_by
from loopmon.exports.side_tags import SIDE_ROLES, SideTags
from loopmon.exports.spool import Spool
from loopmon.plant.loop import Loop
from loopmon.plant.tags import ROLES, Role, tag_key
from loopmon.trends.samples import Signals


@dataclass(frozen=True, eq=False)
class ExportedLoop:
    loop: Loop
    signals: Signals


@dataclass(frozen=True)
class UnreadFile:
    """A file, or a loop in it, that could not be read. `reason` does not name the file."""

    path: Path
    reason: str


@dataclass
class _Waiting:
    """A loop of which further files may hold a part. `alone_in` are the files that hold all of
    it and nothing else, with the name that each would give it."""

    name: str
    paths: list[Path] = field(default_factory=list)
    alone_in: dict[Path, str] = field(default_factory=dict)


class Assembly:
    def __init__(self, directory: Directory, spool: Spool, side_tags: SideTags) -> None:
        self._directory, self._spool, self._side_tags = directory, spool, side_tags
        self._waiting: dict[str, _Waiting] = {}
        self._done: set[str] = set()

    def at_once(self, name: str, found: Mapping[Role, Series]) -> ExportedLoop:
        """A loop to which no other file can add."""
        self._done.add(tag_key(name))
        return _exported(self._directory.loop(name), found)

    def is_whole(self, loop: str) -> bool:
        return all(f"{loop}\0{role}" in self._spool for role in ("pv", "op"))

    def withdraw(self, path: Path, claims: Iterable[Claim]) -> None:
        """Undo `keep`."""
        for claim in claims:
            for role in claim.tags:
                self._spool.drop(f"{claim.loop}\0{role}", path)
            if (waiting := self._waiting.get(tag_key(claim.loop))) and path in waiting.paths:
                waiting.paths.remove(path)
                if not waiting.paths:
                    del self._waiting[tag_key(claim.loop)]

    def awaits(self, loop: str) -> bool:
        return tag_key(loop) in self._waiting

    def keep(self, path: Path, claim: Claim, found: dict[Role, Series], stem: str | None) -> None:
        waiting = self._waiting.setdefault(tag_key(claim.loop), _Waiting(claim.loop))
        waiting.paths.append(path)
        if stem:
            waiting.alone_in[path] = self._directory.as_listed(stem)
        for role, series in found.items():
            if len(series.samples):
                self._spool.add(f"{claim.loop}\0{role}", path, series)

    def finish(self) -> Iterator[ExportedLoop | UnreadFile]:
        """The loops that had to wait for the last file."""
        for waiting in self._waiting.values():
            yield from self._assembled(waiting)

    def _assembled(self, waiting: _Waiting) -> Iterator[ExportedLoop | UnreadFile]:
        roles = {role for role in ROLES if f"{waiting.name}\0{role}" in self._spool}
        is_listed = waiting.name in self._directory
        if tag_key(waiting.name) in self._done and not waiting.alone_in:
            reason = f"loop {waiting.name} also has a file of its own, and only that was read"
            yield UnreadFile(waiting.paths[0], reason)
            return
        if not {"pv", "op"} <= roles and not waiting.alone_in:
            # A PV or an output by itself is an indicator or a hand valve.
            if (is_listed or len(roles) > 1) and self._directory.loop(waiting.name).in_service:
                yield UnreadFile(waiting.paths[0], _lacking(waiting.name, roles))
            return
        if len(waiting.alone_in) == len(waiting.paths) and not self._go_together(waiting):
            for path, stem in waiting.alone_in.items():
                is_better = is_listed and stem not in self._directory and len(waiting.paths) == 1
                names = [waiting.name, stem] if is_better else [stem, waiting.name]
                yield self._loop(waiting, names, path)
        else:
            yield self._loop(waiting, [waiting.name], None)

    def _go_together(self, waiting: _Waiting) -> bool:
        """Whether files that each hold the whole loop are stretches of one record."""
        stems = {tag_key(stem) for stem in waiting.alone_in.values()}
        if len(stems) == 1:
            return len(waiting.paths) > 1
        parts = self._spool.parts(f"{waiting.name}\0pv")
        is_each_listed = all(stem in self._directory for stem in stems)
        return all(part.is_dated for part in parts) and not is_each_listed

    def _loop(
        self, waiting: _Waiting, names: list[str], only: Path | None
    ) -> ExportedLoop | UnreadFile:
        """The loop under the first of `names` that is still free."""
        try:
            name = next((name for name in names if tag_key(name) not in self._done), None)
            if name is None:
                raise InputError("another file has a loop of that name; rename one")
            self._done.add(tag_key(name))
            parts = {role: self._spool.parts(f"{waiting.name}\0{role}", only) for role in ROLES}
            found = {role: joined(series) for role, series in parts.items() if series}
            item = _exported(self._directory.loop(name), found)
            return self._with_side_tags(item, found["pv"], [only] if only else waiting.paths)
        except InputError as error:
            return UnreadFile(only or waiting.paths[0], f"loop {names[0]}: {error}")

    def _with_side_tags(self, item: ExportedLoop, pv: Series, files: list[Path]) -> ExportedLoop:
        """One that cannot be read costs the loop only a note."""
        loop, notes, found = item.loop, list(item.signals.notes), {}
        for role in (role for role in SIDE_ROLES if role in loop.tags):
            try:
                if (series := self._side_tags.of(loop, role, files)) is None:
                    raise InputError("it has no samples in the files")
                _check_side_by_side([pv, series])
            except InputError as error:
                notes.append(f"{loop.tags[role]}, its {role}_tag, was not used: {error}")
            else:
                found[role] = series.samples
                notes += series.notes
        running = found.pop("running", None)
        signals = replace(
            item.signals, running=running, settings=found, notes=tuple(dict.fromkeys(notes))
        )
        return ExportedLoop(loop, signals)


def _check_side_by_side(tags: Iterable[Series]) -> None:
    """Tags of one loop run side by side, so only their origins need to agree."""
    check_comparable([replace(one, covers=(0.0, 0.0)) for one in tags])


def _lacking(name: str, roles: Iterable[Role]) -> str:
    role: Role = "op" if "pv" in roles else "pv"
    return (
        f"no file holds samples of the {ROLE_WORDS[role]} of loop {name}; export it too, "
        f"or give its tag as {role}_tag in the loop list"
    )


def _exported(loop: Loop, found: Mapping[Role, Series]) -> ExportedLoop:
    series = {role: one for role, one in found.items() if len(one.samples)}
    if not {"pv", "op"} <= set(series):
        raise InputError(_lacking(loop.name, series))
    _check_side_by_side(series.values())
    if "sp" in series:
        series["sp"] = settled_by(series["pv"], series["sp"])
    notes = [note for one in series.values() for note in one.notes]
    notes += [
        f"{loop.tags[role]}, its {ROLE_WORDS[role]} in the loop list, has no samples in the files"
        for role in ROLES
        if role in loop.tags and role not in series
    ]
    samples = {role: one.samples for role, one in series.items()}
    signals = Signals(
        samples["pv"],
        samples["op"],
        samples.get("sp"),
        samples.get("mode"),
        samples.get("dv"),
        is_dated=series["pv"].is_dated,
        notes=tuple(dict.fromkeys(notes)),
    )
    return ExportedLoop(loop, signals)
