"""The boundary around a historian: whatever it does, only sound batches come out."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from loopmon.api import (
    Batch,
    Declined,
    Historian,
    InputError,
    LoopmonError,
    Plugin,
    Samples,
    Secret,
    TagFailure,
)
from loopmon.historians.remote.paging import UnansweredError
from loopmon.pulling.stalls import StallCheck, finite_listing
from loopmon.pulling.watchdog import watched
from loopmon.wording import named, one_line

_SUSPECTS = 10  # tags that a connector may ask for in one request
_MOST_FAILURES_IN_A_ROW = 12  # of single tags, after which the source itself counts as broken
_PROBE_SECONDS = 60.0  # of samples, that show whether a source still answers
_PROBE_TIMEOUT = 300.0


@dataclass
class SourceReader:
    """Reads from one source and notes what failed: single tags, or the source as a whole.

    A historian that sends nothing for `timeout` seconds has left the request unanswered.
    The `troubled` tags failed by a time-out or a crash, and so may well exist.
    """

    source: str
    historian: Historian
    timeout: float
    failed: dict[str, str] = field(default_factory=dict)
    breakdown: str | None = None
    troubled: set[str] = field(default_factory=set)

    def batches(
        self, tags: Sequence[str], start: float, end: float, isolate: bool = True
    ) -> Iterator[Batch]:
        """A batch's `complete_until` is at most `end`, and stands still once its tag has failed.

        A crash or a time-out may be one tag's doing. If the source still answers for others, the
        tags that were under way get a call each, and the rest goes on. Without `isolate`, all the
        unfinished tags fail.
        """
        reached: dict[str, float] = {}
        left, failures = list(tags), 0
        while left and not self.breakdown:
            trouble = yield from self._attempt(left, start, end, reached)
            left = [t for t in left if trouble and reached.get(t) != end and t not in self.failed]
            if trouble and not isolate:
                self.failed |= dict.fromkeys(left, trouble)
                self.troubled.update(left)
                break
            if left and not self._still_answers(tags, left, end):
                self.breakdown = self.breakdown or trouble
            for tag in left[:_SUSPECTS]:
                if self.breakdown:
                    break
                trouble = yield from self._attempt([tag], reached.get(tag, start), end, reached)
                failures = failures + 1 if trouble else 0
                if trouble:
                    self.failed[tag] = trouble
                    self.troubled.add(tag)
                if failures == _MOST_FAILURES_IN_A_ROW:
                    self.breakdown = trouble
            left = left[_SUSPECTS:]
        for tag in () if self.breakdown else tags:
            if tag not in reached:
                self.failed.setdefault(tag, "the historian gave no answer for it")

    def readable(self, tags: Sequence[str], start: float, end: float) -> set[str]:
        """Those of the tags whose samples of a short period can be read. They are not kept."""
        trial = SourceReader(self.source, self.historian, min(self.timeout, _PROBE_TIMEOUT))
        trial.breakdown = self.breakdown
        answered = {batch.tag for batch in trial.batches(tags, start, end, isolate=False)}
        self.breakdown = trial.breakdown
        if trial.breakdown:
            return set()
        # Others may have spoilt the joint request.
        alone = [tag for tag in tags if tag in trial.troubled] if len(tags) > 1 else []
        readable = answered - trial.failed.keys()
        return readable.union(*(self.readable([tag], start, end) for tag in alone))

    def _still_answers(self, tags: Sequence[str], left: list[str], end: float) -> bool:
        """Bad tags tend to be neighbours, so those that are asked for lie far apart."""
        unfinished = set(left)
        done = [tag for tag in tags if tag not in unfinished and tag not in self.failed]
        spread = [*done[-1:], *(left[(len(left) - 1) * third // 3] for third in (3, 2, 1))]
        probes = dict.fromkeys(spread)
        return any(self.readable([tag], end - _PROBE_SECONDS, end) for tag in probes)

    def failures(self, excused: set[str]) -> list[str]:
        """One line a cause, naming every tag that it hit."""
        hit: dict[str, list[str]] = {}
        for tag, reason in self.failed.items():
            if tag not in excused and reason != self.breakdown:
                hit.setdefault(reason, []).append(tag)
        lines = [f"source {self.source}: {self.breakdown}"] if self.breakdown else []
        return lines + [
            f"source {self.source}, {named('tag', tags)}: {reason}" for reason, tags in hit.items()
        ]

    def _attempt(
        self, tags: Sequence[str], start: float, end: float, reached: dict[str, float]
    ) -> Generator[Batch, None, str | None]:
        """Returns how the historian crashed or left the request unanswered, if it did."""
        asked, stalls = set(tags), StallCheck(len(tags), start, end, self.timeout)
        try:
            for item in watched(lambda: self.historian.read(list(tags), start, end), self.timeout):
                _check(item, asked)
                stalls.note(item)
                if isinstance(item, TagFailure):
                    self.failed.setdefault(item.tag, without_secrets(self.historian, item.reason))
                    continue
                until = reached.get(item.tag, start)
                if item.tag not in self.failed:
                    until = max(until, min(item.complete_until, end))
                reached[item.tag] = until
                yield Batch(item.tag, item.samples, until)
        except UnansweredError as error:
            return without_secrets(self.historian, error)
        except (LoopmonError, Declined) as error:
            self.breakdown = without_secrets(self.historian, error)
        except (Exception, SystemExit) as error:
            # The traceback is left out of the log, as its messages cannot be cleared of secrets.
            return _describe_crash(self.historian, error)
        return None


def list_tags(historian: Historian, timeout: float) -> Iterator[str]:
    """The historian's tags. It can only fail with Declined or LoopmonError."""
    try:
        yield from finite_listing(map(str, watched(historian.list_tags, timeout)), timeout)
    except (InputError, Declined) as error:
        kind = InputError if isinstance(error, InputError) else Declined
        raise kind(without_secrets(historian, error)) from None
    except LoopmonError as error:
        raise LoopmonError(without_secrets(historian, error)) from None
    except (Exception, SystemExit) as error:
        raise LoopmonError(_describe_crash(historian, error)) from None


def _describe_crash(historian: Historian, error: BaseException) -> str:
    reason = without_secrets(historian, f"{type(error).__name__}: {error}")
    return f"the {historian.name} historian raised {reason}"


def without_secrets(plugin: Plugin, message: object) -> str:
    secrets = []
    for _, option in plugin:
        if isinstance(option, Secret):
            with suppress(LoopmonError):
                secrets.append(option.reveal())
    return one_line(message, secrets)


def _check(item: object, asked: set[str]) -> None:
    if not isinstance(item, Batch | TagFailure):
        raise TypeError(f"it yielded {type(item).__name__} instead of Batch or TagFailure")
    if item.tag not in asked:
        raise ValueError(f"it answered for {item.tag!r}, which was not asked for")
    if isinstance(item, TagFailure):
        return
    samples = item.samples
    if not isinstance(samples, Samples):
        raise TypeError(f"a batch holds {type(samples).__name__} instead of Samples")
    columns = (samples.value, samples.quality, samples.text)
    if any(column is not None and column.shape != samples.time.shape for column in columns):
        raise ValueError("a batch's columns differ in length")
    if math.isnan(item.complete_until):
        raise ValueError("a batch's complete_until is NaN")
