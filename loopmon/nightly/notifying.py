"""The notifiers of `[notify.NAME]`. One that fails or hangs stops neither the run nor the rest."""

import logging
import threading

from loopmon.api import Digest, InputError, LoopmonError, Notifier
from loopmon.audit.plugins.registry import Registry
from loopmon.config.tables import Config
from loopmon.pulling.reader import without_secrets

log = logging.getLogger(__name__)


class Notifiers:
    """Sends nothing until loaded. `problems` names those that could not be set up."""

    def __init__(self, config: Config, is_on: bool = True) -> None:
        self._tables = config.notify if is_on else {}
        self._timeout = config.audit.timeout
        self._ready: dict[str, Notifier] = {}
        self.problems: list[str] = []

    def load(self, registry: Registry) -> None:
        for name, table in self._tables.items():
            kind = table.notifier or name
            try:
                if kind not in registry.settings.disabled:
                    self._ready[name] = registry.create("notifier", kind, table.options)
            except InputError as error:
                self.problems.append(f"notify.{name}: {error}")
            except Exception as error:  # a plugin's own validator; its text may hold a secret
                self.problems.append(f"notify.{name}: its options raised {type(error).__name__}")

    def send(self, digest: Digest, has_other_news: bool = False) -> list[str]:
        """Returns a line for each notifier that failed."""
        has_news = has_other_news or bool(digest.new_flags or digest.failures)
        failures = []
        for name, notifier in self._ready.items():
            if not (has_news or self._tables[name].always):
                continue
            if fault := _attempt(notifier, digest, self._timeout):
                failures.append(f"notify.{name}: {fault}")
                log.warning("%s", failures[-1])
            else:
                log.info("the digest went to notify.%s", name)
        return failures


def _attempt(notifier: Notifier, digest: Digest, timeout: float) -> str | None:
    faults: list[str] = []

    def send() -> None:
        try:
            notifier.notify(digest)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, LoopmonError) else f"it raised {type(error).__name__}: "
            faults.append(without_secrets(notifier, f"{kind}{error}") or "it failed")

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    thread.join(timeout)
    if thread.is_alive():
        return f"it gave no answer within {timeout:g} s"
    return faults[0] if faults else None
