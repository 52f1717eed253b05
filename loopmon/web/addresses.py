"""A loop's name inside an address, where it may hold slashes or look like a part of the path."""

from urllib.parse import quote

from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Scope


def path_segment(name: str) -> str:
    """Browsers resolve `.` and `..` even when escaped. A space stops that, and names are compared
    without it. `loopPath` in session.js does the same."""
    return quote(f"{name} " if name in (".", "..") else name, safe="", errors="replace")


def path_as_sent(scope: Scope) -> str:
    """With its escapes, which tell a slash in a name from one between the parts."""
    raw: bytes | None = scope.get("raw_path")
    return quote(raw, safe="/%") if raw else quote(scope["path"])


class LoopRoute(APIRoute):
    """`loops/A/trend` is the trend of the loop A, but `loops/A%2Ftrend` is the loop A/trend."""

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        ending = self.path.partition("{name:path}")[2]
        if ending and not path_as_sent(scope).endswith(ending):
            return Match.NONE, {}
        return super().matches(scope)
