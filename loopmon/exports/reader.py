"""Handing each export's tags to the loops that they belong to."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from loopmon.errors import InputError
from loopmon.exports.assembly import Assembly, ExportedLoop, UnreadFile
from loopmon.exports.export import Export, open_exports
from loopmon.exports.folders import stem_of, undated
from loopmon.exports.options import ReadOptions
from loopmon.exports.roles import (
    Claim,
    Directory,
    Trends,
    claims_in,
    sole_claim,
    unknown_roles,
)
from loopmon.exports.series import Series
from loopmon.exports.side_tags import SideTags
from loopmon.exports.tag_files import TagFile, TagFiles
from loopmon.exports.unnamed import completed, with_setpoint
from loopmon.plant.tags import Role, has_role, split_tag, tag_key
from loopmon.sheets.files import reason_of

_MOST_PERCENT = 1000.0

Items = Iterator[ExportedLoop | UnreadFile]


@dataclass(frozen=True)
class _Leftover:
    """An export without a whole loop. Other files may yet complete its `claims`.

    `tags` are those that are no side tags, and `fault` is what to say if nothing comes of it.
    """

    path: Path
    name: str
    is_sheet: bool
    tags: list[str]
    claims: list[Claim]
    fault: str

    def unread(self, reason: str) -> UnreadFile:
        return UnreadFile(self.path, f"sheet {self.name!r}: {reason}" if self.is_sheet else reason)


class Reader:
    def __init__(
        self,
        files: Mapping[Path, bool],
        directory: Directory,
        options: ReadOptions,
        assembly: Assembly,
        side_tags: SideTags,
    ) -> None:
        self._files, self._directory, self._options = files, directory, options
        self._assembly, self._side_tags = assembly, side_tags
        owners = ((split_tag(undated(stem)) or (stem,))[0] for stem in map(stem_of, files))
        self._stems = Counter(tag_key(directory.as_listed(owner)) for owner in owners)
        self._wanted = {*directory.uses, *map(tag_key, options.chosen.values())}
        self._leftovers: list[_Leftover] = []

    def read(self, path: Path) -> Items:
        exports, faults = open_exports(path, self._options, self._wanted)
        yield from (UnreadFile(path, fault) for fault in faults)
        is_only = len(exports) == 1 and not faults
        for export in exports:
            try:
                yield from self._read_export(path, export, is_only)
            except InputError as error:
                if is_only:
                    raise
                yield UnreadFile(path, f"sheet {export.name!r}: {error}")

    def read_leftovers(self) -> Iterator[UnreadFile]:
        """Hand the assembly what loops can be made of the exports that fed none."""
        unused = [
            leftover
            for leftover in self._leftovers
            if not any(self._assembly.is_whole(claim.loop) for claim in leftover.claims)
        ]
        together: dict[tuple[Path, str], list[_Leftover]] = {}
        for leftover in unused:
            # Tags that have a file each belong with those of their folder or workbook.
            holder = leftover.path if leftover.is_sheet else leftover.path.parent
            key = (holder, "") if len(leftover.tags) == 1 else (leftover.path, leftover.name)
            together.setdefault(key, []).append(leftover)
        for (path, _), group in together.items():
            if any(self._lacks_a_listed_tag(claim) for one in group for claim in one.claims):
                continue  # the assembly names that tag
            for one in group:
                self._assembly.withdraw(one.path, one.claims)
            try:
                self._make_loop(path, group)
            except (InputError, OSError) as error:
                reason = reason_of(error)
                yield UnreadFile(path, reason) if len(group) > 1 else group[0].unread(reason)

    def _read_export(self, path: Path, export: Export, is_only: bool) -> Items:
        export.load()
        side_tags = self._side_tags.keep(path, export)
        tags = [tag for tag in export.tags if tag not in side_tags]
        is_for_later = self._options.chosen and len(tags) < 2
        claims = [] if is_for_later else claims_in(export, self._directory, self._options.chosen)
        whole = [claim for claim in claims if claim.is_whole]
        if not whole and (tags or not side_tags):
            fault = str(unknown_roles(export, claims[0].tags if len(claims) == 1 else {}))
            self._leftovers.append(_Leftover(path, export.name, not is_only, tags, claims, fault))
        export.expect_percent([c.tags["op"] for c in claims if self._is_percent(c, export)])
        if len(claims) == 1 and whole and not self._has_setpoint(whole[0]):
            free = [tag for tag in tags if tag not in whole[0].tags.values()]
            claims = whole = [with_setpoint(export, whole[0], free)]
        for claim in claims:
            try:
                found = self._series(export, claim)
                if is_only and self._is_final(claim):
                    yield self._assembly.at_once(claim.loop, found)
                else:
                    stem = export.name if whole == [claim] else None
                    self._assembly.keep(path, claim, found, stem)
            except InputError as error:
                if not whole:
                    self._leftovers[:] = [
                        one for one in self._leftovers if one.claims is not claims
                    ]
                if len(claims) == 1:
                    raise
                yield UnreadFile(path, f"loop {claim.loop}: {error}")

    def _make_loop(self, path: Path, group: list[_Leftover]) -> None:
        first, options = group[0], self._options
        export: Trends
        if len(group) > 1:
            files = [TagFile(one.path, one.name, one.tags[0]) for one in group]
            name = stem_of(path) if path.is_file() else path.resolve().name
            export = TagFiles(name, files, options)
            tags = export.tags
            named = [str(one.path) for one in group if self._files[one.path]]
            place = list(dict.fromkeys(named)) or [str(path)]
        elif len(first.tags) > 1:
            exports = open_exports(first.path, options, self._wanted)[0]
            export, tags = next(one for one in exports if one.name == first.name), first.tags
            place = [str(first.path), *(["--sheet", first.name] if first.is_sheet else [])]
        else:
            raise InputError(first.fault)
        claim = sole_claim(export, self._directory, options.chosen)
        if not claim.is_whole:
            free = [tag for tag in tags if tag not in claim.tags.values()]
            told = {*options.chosen, *self._directory.loop(claim.loop).tags}
            claim = completed(export, claim, free, told, [*options.command, *place])
        export.expect_percent([claim.tags["op"]] if self._is_percent(claim, export) else [])
        self._assembly.keep(path, claim, self._series(export, claim), export.name)

    def _series(self, export: Trends, claim: Claim) -> dict[Role, Series]:
        if claim.problem:
            raise InputError(claim.problem)
        found = {role: export.read(tag, role) for role, tag in claim.tags.items()}
        if claim.note:
            found["pv"] = replace(found["pv"], notes=(claim.note, *found["pv"].notes))
        return found

    def _lacks_a_listed_tag(self, claim: Claim) -> bool:
        listed = self._directory.loop(claim.loop).tags
        return any(role in listed and role not in claim.tags for role in ("pv", "op"))

    def _has_setpoint(self, claim: Claim) -> bool:
        return "sp" in claim.tags or "sp" in self._directory.loop(claim.loop).tags

    def _is_percent(self, claim: Claim, export: Trends) -> bool:
        loops = (self._directory.loop(name) for name in (claim.loop, export.name))
        return "op" in claim.tags and all(loop.op_span[1] < _MOST_PERCENT for loop in loops)

    def _is_final(self, claim: Claim) -> bool:
        """Whether no other file can be expected to add to the loop."""
        key = tag_key(claim.loop)
        has_all = claim.is_whole and set(self._directory.loop(claim.loop).tags) <= set(claim.tags)
        is_own = claim.is_by_file or all(map(_is_bare, (claim.tags.get(r) for r in ("pv", "op"))))
        return has_all and is_own and self._stems[key] == 1 and not self._assembly.awaits(key)


def _is_bare(tag: str | None) -> bool:
    return tag is not None and has_role(tag) and not split_tag(tag)
