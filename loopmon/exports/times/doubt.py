"""An assumption about an export's times that the user can settle."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Doubt:
    """What was assumed, and the question that names the option which settles it."""

    assumption: str
    question: str

    def __str__(self) -> str:
        return f"{self.assumption}: {self.question}"
