"""Who has signed in, and who has failed to. Both are in memory, so a restart signs everyone out."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from loopmon.web.access.accounts import Account, Accounts

MEMORY_MINUTES = 15

# One address cannot lock an account for everyone else, and many together still get few guesses.
_MOST_FAILURES = {"name from address": 5, "address": 20, "name": 50}


@dataclass(frozen=True)
class _SignIn:
    name: str
    password: str | None
    ends: float


class Sessions:
    """A session ends after `lifetime` seconds, or when its account's password changes or goes."""

    def __init__(
        self, accounts: Accounts, lifetime: float, now: Callable[[], float] = time.time
    ) -> None:
        self._accounts, self._lifetime, self._now = accounts, lifetime, now
        self._open: dict[str, _SignIn] = {}

    def begin(self, account: Account) -> str:
        now, key = self._now(), secrets.token_urlsafe(32)
        for old, session in self._open.copy().items():
            if session.ends <= now:
                self.end(old)
        self._open[key] = _SignIn(account.name, account.password, now + self._lifetime)
        return key

    def account(self, key: str) -> Account | None:
        session = self._open.get(key)
        if session is None or session.ends <= self._now():
            return None
        account = self._accounts.named(session.name)
        return account if account and account.password == session.password else None

    def end(self, key: str) -> None:
        self._open.pop(key, None)


class Attempts:
    """An attempt counts as failed from its start, so that guesses sent together count too."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now, self._lock = now, threading.Lock()
        self._failed: list[tuple[float, str, str]] = []

    def begin(self, name: str, address: str) -> bool:
        """Whether this attempt may go ahead."""
        name, now = _key(name), self._now()
        with self._lock:
            self._failed = [its for its in self._failed if now - its[0] < 60 * MEMORY_MINUTES]
            counts = {
                "name from address": sum(its[1:] == (name, address) for its in self._failed),
                "address": sum(its[2] == address for its in self._failed),
                "name": sum(its[1] == name for its in self._failed),
            }
            if any(counts[kind] >= most for kind, most in _MOST_FAILURES.items()):
                return False
            self._failed.append((now, name, address))
        return True

    def succeeded(self, name: str, address: str) -> None:
        with self._lock:
            self._failed = [its for its in self._failed if its[1:] != (_key(name), address)]


def _key(name: str) -> str:
    return name.strip().casefold()[:100]
