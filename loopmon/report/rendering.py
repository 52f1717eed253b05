"""Templates, and the files that pages need."""

import json
from functools import cache, cached_property, lru_cache
from importlib import resources
from typing import Any

from jinja2 import (
    ChoiceLoader,
    Environment,
    PackageLoader,
    StrictUndefined,
    Template,
    TemplateNotFound,
)
from markupsafe import Markup

from loopmon.report import symptoms, words
from loopmon.report.json_report import plain
from loopmon.report.settings import expectation
from loopmon.report.site import Site
from loopmon.wording import counted

STATIC_FILES = ("report.css", "plots.js", "fleet.js", "loop.js", "plant.js", "figures.js")

_IN_A_FOLDER = Site()


def render(template: str, site: Site = _IN_A_FOLDER, **values: object) -> str:
    found = _environment(site.template_packages).get_template(template)
    return found.render(values, site=site, parts=macros("parts.html", site))


@lru_cache(maxsize=32)
def macros(template: str, site: Site) -> Any:
    """A template's macros, with their links leading into `site`."""
    values: dict[str, object] = {"site": site}
    if template != "parts.html":
        values["parts"] = macros("parts.html", site)
    return _environment(site.template_packages).get_template(template).make_module(values)


def compile_templates(*prefixes: str) -> None:
    environment = _environment(_IN_A_FOLDER.template_packages)
    for name in environment.list_templates():
        if name.startswith(prefixes):
            environment.get_template(name)


def static_text(name: str) -> str:
    return (resources.files("loopmon.report") / "static" / name).read_text(encoding="utf-8")


class _Environment(Environment):
    """Every page includes parts that only the server has, and Jinja would search the disk for them
    each time."""

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.list_templates())

    def get_template(self, name: str | Template, *args: Any, **options: Any) -> Template:
        if isinstance(name, str) and name not in self._names:
            raise TemplateNotFound(name)
        return super().get_template(name, *args, **options)


@cache
def _environment(packages: tuple[str, ...]) -> Environment:
    environment = _Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in packages]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        number=words.number,
        percent=words.percent,
        seconds=words.seconds,
        duration=words.duration,
        counted=counted,
        sentence=words.sentence,
        sensitivity=words.sensitivity,
        expectation=expectation,
        script_data=_script_data,
    )
    environment.globals.update(words=words, symptoms=symptoms, site=_IN_A_FOLDER)
    return environment


def _script_data(value: object) -> Markup:
    """JSON that no text within can close the script element around."""
    text = json.dumps(plain(value), separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))
