"""The contract of a notifier. Each check really sends a digest, marked as a test."""

from loopmon.api import Digest, Notifier
from loopmon.pulling.reader import without_secrets
from loopmon.testing.conformance.check import Check, ContractError, as_checks, charged_to

_SUBJECT = "loopmon: a test, not a report"


class NotifierChecks:
    def __init__(self, plugin: Notifier) -> None:
        self.plugin = plugin

    def checks(self) -> list[Check]:
        return as_checks(self.plugin, self.standard, self.no_news, self.awkward_text)

    def standard(self) -> None:
        """It sends a digest with flags, failures and a report."""
        flags, failures = ("TEST1 (sluggish): a test",), ("source test: a test",)
        text = "\n".join((*flags, *failures))
        self._send("a full digest", Digest(_SUBJECT, text, flags, failures, "reports/index.html"))

    def no_news(self) -> None:
        """It sends a digest with no flags and no report."""
        self._send("an empty digest", Digest(_SUBJECT, "Nothing new."))

    def awkward_text(self) -> None:
        """It sends loop names in any script and with any punctuation."""
        flag = "温度/Ü <b>&\"{0}'%s\\ (fault): a test"
        self._send("awkward text", Digest(f"{_SUBJECT} (温度)", f"{flag}\n.\n", (flag,)))

    def _send(self, occasion: str, digest: Digest) -> None:
        try:
            with charged_to(self.plugin, occasion):
                self.plugin.notify(digest)
        except ContractError as error:
            raise ContractError(without_secrets(self.plugin, error)) from None
