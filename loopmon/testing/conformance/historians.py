"""The contract of a historian, tried on tags that the caller knows to have samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from loopmon.api import Batch, Declined, Historian, Samples, TagFailure
from loopmon.audit.plugins.answers import UnsoundAnswerError
from loopmon.pulling.reader import without_secrets
from loopmon.testing.conformance.check import Check, ContractError, as_checks, charged_to

_ABSENT_TAG = "LOOPMON_NO_SUCH_TAG"
_FEWEST = 4  # samples of each tag, so that the period can be split between two
_MOST_LISTED = 1000


@dataclass
class _Reply:
    """All that came for one tag."""

    parts: list[Samples] = field(default_factory=list)
    until: float = -np.inf
    failure: str | None = None

    @property
    def samples(self) -> Samples:
        return Samples.join(self.parts)

    def add(self, batch: Batch, start: float, end: float) -> None:
        samples = batch.samples
        if not isinstance(samples, Samples):
            raise UnsoundAnswerError(f"put {type(samples).__name__} in a Batch instead of Samples")
        columns = (samples.value, samples.quality, samples.text)
        if any(column is not None and len(column) != len(samples) for column in columns):
            raise UnsoundAnswerError("gave samples whose columns differ in length")
        self.parts.append(samples)
        times = np.concatenate([part.time for part in self.parts])
        if not (np.diff(times) > 0).all():
            raise UnsoundAnswerError("gave samples twice or out of order")
        if not (times < end).all():
            raise UnsoundAnswerError("gave a sample at or after the end; times are in seconds")
        if (times < start).sum() > 1:
            raise UnsoundAnswerError("gave more than one sample before the start")
        if not batch.complete_until >= self.until:
            raise UnsoundAnswerError("moved complete_until backwards")
        if (samples.time[samples.time >= start] < self.until).any():
            raise UnsoundAnswerError("gave a sample from a time that it had called complete")
        self.until = batch.complete_until


def _is_same(one: Samples, other: Samples) -> bool:
    return all(
        np.array_equal(getattr(one, name), getattr(other, name), equal_nan=True)
        for name in ("time", "value", "quality")
    )


class HistorianChecks:
    def __init__(self, plugin: Historian, tags: Sequence[str], period: tuple[float, float]) -> None:
        self.plugin, self._tags = plugin, tuple(dict.fromkeys(tags))
        self._start, self._end = period

    def checks(self) -> list[Check]:
        return as_checks(
            self.plugin,
            *(self.standard, self.split_period, self.quiet_period, self.unknown_tag),
            *(self.lists_tags, self.repeatable, self.inputs_unchanged),
        )

    def standard(self) -> None:
        """Each tag's samples come once, in order and within the period."""
        for tag, reply in self._read("reading", list(self._tags)).items():
            if reply.until < self._whole[tag].time[-1]:
                raise ContractError(f"{tag}: complete_until stops short of its last sample")

    def split_period(self) -> None:
        """A period includes its start and not its end, so two pulls give what one does."""
        for tag, whole in self._whole.items():
            middle = len(whole) // 2
            moment = float(whole.time[middle])
            early = self._samples(tag, self._start, moment)
            late = self._samples(tag, moment, self._end)
            if not _is_same(Samples.join([early, late]), whole) or moment not in late.time:
                raise ContractError(f"{tag}: read in two parts, its samples differ")

    def quiet_period(self) -> None:
        """A period without samples gives the last one before it."""
        for tag, whole in self._whole.items():
            place = 1 + int(np.argmax(np.diff(whole.time[1:])))
            before, after = whole.time[place : place + 2].tolist()
            step = (after - before) / 4
            found = self._samples(tag, before + step, after - step)
            if not _is_same(found, whole.take(slice(place, place + 1))):
                raise ContractError(f"{tag}: the last sample before the period is not given")

    def unknown_tag(self) -> None:
        """A tag that does not exist gets a TagFailure, and the others are still read."""
        replies = self._read("with an unknown tag", [_ABSENT_TAG, *self._tags])
        if not replies[_ABSENT_TAG].failure:
            raise ContractError(f"{_ABSENT_TAG} does not exist, but it gets no TagFailure")
        for tag, whole in self._whole.items():
            if not _is_same(replies[tag].samples, whole):
                raise ContractError(f"{tag}: beside an unknown tag, its samples differ")

    def lists_tags(self) -> None:
        """It lists its tags as text, or declines to."""
        with charged_to(self.plugin, "listing tags"):
            try:
                names = list(islice(self.plugin.list_tags(), _MOST_LISTED))
            except Declined:
                return
        if not names or not all(isinstance(name, str) for name in names):
            raise ContractError("list_tags must yield the tags' names, or raise Declined")

    def repeatable(self) -> None:
        """Reading again gives the same samples."""
        for tag, whole in self._whole.items():
            if not _is_same(self._samples(tag, self._start, self._end), whole):
                raise ContractError(f"{tag}: its samples differ the second time")

    def inputs_unchanged(self) -> None:
        """It leaves the list of tags as it was."""
        tags = list(self._tags)
        self._read("reading", tags)
        if tags != list(self._tags):
            raise ContractError("it changed the list of tags; work on a copy")

    @cached_property
    def _whole(self) -> dict[str, Samples]:
        replies = self._read("reading", list(self._tags))
        for tag, reply in replies.items():
            if reply.failure:
                raise ContractError(f"{tag}: {without_secrets(self.plugin, reply.failure)}")
            if len(reply.samples) < _FEWEST:
                raise ContractError(f"{tag}: the period must hold at least {_FEWEST} samples")
        return {tag: reply.samples for tag, reply in replies.items()}

    def _samples(self, tag: str, start: float, end: float) -> Samples:
        return self._read(tag, [tag], (start, end))[tag].samples

    def _read(
        self, occasion: str, tags: list[str], period: tuple[float, float] | None = None
    ) -> dict[str, _Reply]:
        start, end = period or (self._start, self._end)
        replies = {tag: _Reply() for tag in tags}
        try:
            with charged_to(self.plugin, occasion):
                for item in self.plugin.read(tags, start, end):
                    if not isinstance(item, Batch | TagFailure) or item.tag not in replies:
                        raise UnsoundAnswerError("yielded no Batch or TagFailure of a wanted tag")
                    if isinstance(item, TagFailure):
                        replies[item.tag].failure = item.reason
                    else:
                        replies[item.tag].add(item, start, end)
        except ContractError as error:
            raise ContractError(without_secrets(self.plugin, error)) from None
        return replies
