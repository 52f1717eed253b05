"""Where links lead behind the server."""

from dataclasses import dataclass
from typing import ClassVar

from loopmon.report.site import Site, plotting_library
from loopmon.web.addresses import path_segment


@dataclass(frozen=True)
class ServedSite(Site):
    """With `earlier_run`, links stay within that run."""

    earlier_run: str = ""

    is_served: ClassVar[bool] = True
    template_packages: ClassVar[tuple[str, ...]] = ("loopmon.web", "loopmon.report")

    def loop(self, name: str) -> str:
        return self._in_run(f"/loops/{path_segment(name)}")

    def trend(self, name: str) -> str:
        return self._in_run(f"/trends/{path_segment(name)}")

    def page(self, name: str) -> str:
        return self._in_run("/" if name == "loops" else f"/{name}")

    def file(self, name: str) -> str:
        return self._in_run(f"/{name}")

    def static(self, name: str) -> str:
        return f"/static/{name}"

    @property
    def library(self) -> str:
        return self.static(plotting_library()[1])

    def _in_run(self, path: str) -> str:
        return f"{path}?run={self.earlier_run}" if self.earlier_run else path
