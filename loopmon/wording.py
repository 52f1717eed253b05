"""Counts, lists of names, and other programs' words, as they stand in messages."""

from collections.abc import Iterable, Sequence
from urllib.parse import quote


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(names: Sequence[str], most: int = 30, separator: str = ", ", last: str = "") -> str:
    """`A, B, C`, or `A, B and 3 more`. With `last=" and "`, the former is `A, B and C`."""
    if len(names) > most:
        return f"{separator.join(names[:most])} and {len(names) - most:,} more"
    return (last or separator).join(filter(None, (separator.join(names[:-1]), *names[-1:])))


def some_quoted(names: Sequence[str]) -> str:
    """For a file's headings or tags, which may hold anything."""
    return some_of([repr(name[:60]) for name in names], 12)


def one_line(message: object, secrets: Iterable[str] = (), longest: int | None = 1000) -> str:
    """Someone else's message, fit for a terminal, a log and the store."""
    text = str(message) or (type(message).__name__ if isinstance(message, BaseException) else "")
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        for form in (secret, quote(secret, safe=""), repr(secret)[1:-1]):
            text = text.replace(form, "***")
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if longest is None or len(text) <= longest else f"{text[:longest]}..."


def named(noun: str, names: Sequence[str], most: int | None = None) -> str:
    """`tag A`, or `tags A, B`."""
    return f"{noun}{'s' if len(names) > 1 else ''} {some_of(names, most or len(names))}"
