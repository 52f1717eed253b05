"""The manual's examples run as written, and its defaults and tables are those of the code."""

import ast
import inspect
import json
import re
import shutil
import tomllib
from contextlib import closing
from dataclasses import fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import pandas as pd
import pytest
from click.testing import CliRunner
from pydantic import BaseModel, TypeAdapter

import loopmon
from loopmon import api
from loopmon.api import behaviour, fitting, hooks, signals
from loopmon.audit.plugins.registry import Registry
from loopmon.cli import main
from loopmon.config.tables import Config
from loopmon.plant.loop_list import loop_from_cells
from loopmon.plant.vendors import PROFILES
from loopmon.store import Store
from loopmon.testing import conformance
from tests import guide_plant
from tests.installing import Shell
from tests.manual import (
    EXCUSES,
    SHELLS,
    Terminal,
    examples,
    parse,
    prose,
    stated_defaults,
    table_after,
)

ROOT = Path(__file__).parents[1]
PLUGINS, LOOP_LIST = ROOT / "docs" / "plugins.md", ROOT / "docs" / "loop-list.md"


def blocks(text):
    """Each fenced block as (language, code)."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def python_of(text):
    return [code for language, code in blocks(text) if language == "python"]


def words_in_code(page):
    codes = re.findall(r"`([^`]+)`", prose(page))
    return {word for code in codes for word in re.findall(r"[\w-]+", code)}


PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDE, LOOPS = ROOT / "docs" / "guide.md", ("TIC301", "TIC405", "LIC104")
WITH_SHELL = [
    page
    for page in PAGES
    if page not in (GUIDE, PLUGINS) and any(example.is_run for example in examples(page))
]
WITH_PYTHON = [page for page in PAGES if python_of(page.read_text("utf-8"))]


def test_the_plugin_tutorial(tmp_path, unavailable):
    tutorial, _ = PLUGINS.read_text("utf-8").split("\n## Using plugins\n")
    shell, printed = Shell(tmp_path, unavailable), {}
    for language, code in blocks(tutorial):
        if language == "sh":
            printed |= {" ".join(line.split()[:3]): shell(line) for line in code.splitlines()}
        else:  # a file, named in its first line
            (tmp_path / code.partition("\n")[0].removeprefix("# ")).write_text(code, "utf-8")
    assert "> tyreus-luyben" in printed["loopmon plugins check"]
    # atan(40 w) + 12 w = pi at w = 0.14512, so Ku = 2.945 and Pu = 43.30 s.
    for figure in ("0.736", "95.2"):
        assert figure in tutorial
        assert figure in printed["loopmon tune --gain"]
    assert " passed" in printed["pytest tyreus-luyben"]


@pytest.fixture(scope="module")
def small_plant(tmp_path_factory):
    """Three loops of the sample plant, configured and with one night stored."""
    folder, sample = tmp_path_factory.mktemp("plant"), ROOT / "sample_historian"
    (folder / "exports").mkdir()
    for name in LOOPS:
        shutil.copy(sample / "exports" / f"{name}.csv", folder / "exports")
    header, *rows = (sample / "loops.csv").read_text("utf-8").splitlines(keepends=True)
    (folder / "loops.csv").write_text(header + "".join(r for r in rows if r[:6] in LOOPS), "utf-8")
    config = shutil.copy(sample / "loopmon.toml", folder)
    assert CliRunner().invoke(main, ["run", "-c", str(config), "--workers", "1"]).exit_code == 0
    return folder


@pytest.fixture
def follow(tmp_path, monkeypatch, unavailable):
    """Types a page's examples in order, and returns each command with what it printed."""
    monkeypatch.chdir(tmp_path)

    def follow(page):
        printed = []
        with closing(Terminal(unavailable)) as terminal:
            for example in examples(page):
                if example.language == "csv" and page == GUIDE:
                    Path("loops.csv").write_text(example.code, "utf-8")
                elif example.is_run:
                    printed += [(line, terminal.type(line)) for line in example.commands]
        return printed

    return follow


def test_the_guide_leads_where_it_says(follow):
    shutil.copytree(guide_plant.FOLDER, "docs/guide")
    printed = follow(GUIDE)

    def said(command):
        return [" ".join(text.split()) for line, text in printed if command in line]

    files = [Path("report/results.json"), *sorted(Path().glob("reports/*/results.json"))]
    audit, monday, tuesday = (
        {loop["loop"]: loop for loop in json.loads(file.read_bytes())["loops"]} for file in files
    )
    built_as = {"TIC405": "sluggish", "TIC301": "ok", "PIC210": "fault"}
    for loops, verdicts in (audit, built_as), (monday, built_as), (tuesday, {"TIC405": "ok"}):
        assert {name: loop["verdict"] for name, loop in loops.items()} == built_as | verdicts
    assert audit["TIC405"]["iae_ratio"] > 4
    assert round(audit["TIC405"]["ms"], 1) == 1.1
    assert "TIC405" in said("loopmon serve")[0]
    passing, failing = said("loopmon tune")
    assert "passes the safety check" in passing
    assert "fails the safety check, because it is fragile" in failing
    assert "Retune verified: TIC405: The retune delivered," in said("loopmon run")[1]
    follow_up = next(f for f in tuesday["TIC405"]["findings"] if f["code"] == "retune_delivered")
    assert "The settings are as proposed" in follow_up["message"]
    assert follow_up["iae_before"] == pytest.approx(monday["TIC405"]["iae"], rel=0.05)

    # What the reader is shown must be what the trends were made with, as loopmon rounds "proposed".
    retune = monday["TIC405"]["retune"]
    for shown, (pid, *_) in zip((retune["first_step"], retune), guide_plant.RETUNES, strict=True):
        assert (shown["kc"], shown["ti"]) == pytest.approx((pid.kc, pid.ti), rel=0.06)
    assert f",{pid.kc:g},{pid.ti:g}\n" in Path("loops.csv").read_text("utf-8")


def test_the_guides_exports_are_those_of_its_simulation():
    for name, table in guide_plant.exports().items():
        stored = pd.read_csv(guide_plant.FOLDER / name, index_col="time")
        pd.testing.assert_frame_equal(stored, table, atol=0.011)


@pytest.mark.parametrize("page", WITH_SHELL, ids=lambda page: page.name)
def test_shell_examples(page, follow, small_plant):
    shutil.copytree(small_plant, ".", dirs_exist_ok=True)
    assert follow(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_that_are_not_run_say_why_and_name_what_exists(page):
    for example in examples(page):
        assert example.language in {*SHELLS, "toml", "csv", "python", "sql", "text"}
        assert example.excuse in {None, *EXCUSES}
        for line in example.commands if not example.is_run else ():
            for path in re.findall(r"deployments[\w/\\.*-]+", line):
                assert list(ROOT.glob(path.replace("\\", "/"))), line
            for module in re.findall(r"python -m (benchmarks\.\w+)", line):
                assert find_spec(module), line
            if called := re.search(r"(?:^|bin/|Scripts\\|-- |/data )loopmon (.*)", line):
                parse(called[1])


@pytest.mark.parametrize("page", [page for page in PAGES if page != PLUGINS], ids=lambda p: p.name)
def test_configuration_examples_use_keys_that_exist(page, plugins):
    for example in examples(page):
        if example.language == "toml":
            config = Config.model_validate(tomllib.loads(example.code), context={"folder": ROOT})
            used = [(source.historian, source) for source in config.sources.values()]
            used += [(table.notifier or name, table) for name, table in config.notify.items()]
            for name, table in used:
                assert set(table.options) <= set(plugins[name].model_fields)


@pytest.fixture(scope="module")
def plugins():
    """The built-in plugins' classes by name."""
    classes = {name: entry.plugin for name, entry in Registry().entries.items()}
    classes = {name: its if isinstance(its, type) else type(its) for name, its in classes.items()}
    return {name: its for name, its in classes.items() if its.__module__.startswith("loopmon.")}


def test_each_default_stands_once_and_is_the_codes(plugins):
    tables = {"": Config} | {
        f"[{name}]": type(field.default)
        for name, field in Config.model_fields.items()
        if isinstance(field.default, BaseModel)
    }
    stated = []
    for table, key, default in (row for page in PAGES for row in stated_defaults(page)):
        field = (tables | plugins)[table].model_fields[key]
        annotation = Annotated[field.annotation, *field.metadata, None]
        value = TypeAdapter(annotation).validate_python(default)
        assert value == field.default, f"{table} {key}"
        stated.append((table, key))
    assert len(stated) == len(set(stated))
    numbers = {
        (table, key)
        for table, model in (tables | plugins).items()
        for key, field in model.model_fields.items()
        if type(field.default) in (int, float)
    }
    assert numbers - set(stated) == set()


def test_a_blank_cell_of_the_loop_list_means_the_stated_default():
    row = {"loop": "TIC1", "pv_range": "0 to 400", "kc": "2", "ti": "90", "td": "12"}
    blank = loop_from_cells(row, {})
    stated = table_after(LOOP_LIST, "<!-- blank cells -->")
    for column, default, _ in stated:
        loop = loop_from_cells(row | {column: default}, {})
        assert replace(loop, op_span_is_listed=False) == blank, column
    has_default = {
        field.name
        for field in fields(blank)
        if field.default and isinstance(field.default, str | float | bool)
    }
    assert has_default <= {column for column, *_ in stated}


def test_the_vendor_profiles_are_as_stated():
    stated = {name: cells for name, *cells in table_after(LOOP_LIST, "| System | Form |")}
    assert stated.keys() == PROFILES.keys()
    for name, (_, settings, structure, confidence) in stated.items():
        profile = PROFILES[name]
        p, i, d = (setting.split() for setting in settings.split(", "))
        assert (p[0], i[0], d[0]) == profile.labels, name
        assert (i[1], d[1]) == (profile.integral_unit, profile.derivative_unit), name
        assert ("%" in p) == (profile.proportional == "band"), name
        assert structure == f"{profile.structure}, {profile.filter_n:g}", name
        assert ("gain_basis" in confidence) == (profile.gain_basis is None), name
    for system, closed, opened, _ in table_after(LOOP_LIST, "| System | Closed |"):
        profile = PROFILES[system.lower().replace(" ", "-")]
        assert (closed, opened) == (", ".join(profile.closed_modes), ", ".join(profile.open_modes))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", prose(ROOT / "README.md")))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_the_guide_quotes_messages_that_loopmon_gives():
    texts = "\n".join(
        node.value
        for source in (ROOT / "loopmon").rglob("*.py")
        for node in ast.walk(ast.parse(source.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quoted = re.findall(r'^\| "(.*?)" \|', prose(GUIDE), re.MULTILINE)
    assert quoted
    assert [message for message in quoted if message not in texts] == []


def test_every_method_is_described(plugins):
    pages = {api.Rule: "rules.md", api.Identifier: "identification.md"}
    for kind, page in pages.items():
        names = {name for name, plugin in plugins.items() if issubclass(plugin, kind)}
        assert names - words_in_code(ROOT / "docs" / page) == set()


@pytest.mark.parametrize("page", WITH_PYTHON, ids=lambda page: page.name)
def test_python_examples(page, tmp_path, monkeypatch):
    shutil.copytree(guide_plant.FOLDER, tmp_path / "docs" / "guide")
    monkeypatch.chdir(tmp_path)
    with Store(tmp_path / "loopmon.duckdb"):
        pass
    names = {"__name__": "notebook"}
    for code in python_of(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), names)


def test_every_hook_is_in_the_manual():
    public = {name for name in vars(hooks) if name.startswith("loopmon_")}
    assert len(public) == 5
    assert (public | set(conformance.__all__)) - words_in_code(PLUGINS) == set()


@pytest.mark.parametrize(
    "module", [loopmon, api, behaviour, fitting, signals], ids=lambda it: it.__name__
)
def test_help_explains_every_public_name(module):
    """The manual leaves the reference to help(), which cannot explain a bare number."""
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, int | float):
            assert name in words_in_code(PLUGINS)
        elif inspect.isclass(value) or inspect.isroutine(value):
            # A dataclass without a docstring is given its signature.
            assert not (value.__doc__ or f"{name}(").startswith(f"{name}("), name


def test_help_explains_every_argument_of_audit_frame():
    for name in inspect.signature(loopmon.audit_frame).parameters:
        assert re.search(rf"\b{name}\b", loopmon.audit_frame.__doc__), name
