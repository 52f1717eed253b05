import codecs
import math
import re
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from pydantic import BaseModel

from loopmon.api import InputError
from loopmon.config.durations import parse_duration, parse_moment
from loopmon.config.tables import Config, load_config

PAGE = Path(__file__).parents[2] / "docs" / "configuration.md"
TEXT = """# Rührkessel
loops = 'lists\\loops.xlsx'
[sources."Süd"]
historian = "files"
path = "exports"
[audit]
window = "1d 12h"
[retention]
runs = "forever"
"""


def load(tmp_path, text):
    path = tmp_path / "loopmon.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(path)


def test_paths_start_at_the_file_and_durations_are_seconds(tmp_path):
    config = load(tmp_path, TEXT)
    assert config.loops == tmp_path / "lists\\loops.xlsx"
    assert config.store == tmp_path / "loopmon.duckdb"
    assert config.status_file == tmp_path / "loopmon.status.json"
    assert config.plugin_settings.folder == tmp_path
    assert config.sources["Süd"].options == {"path": "exports"}
    assert (config.audit.window, config.retention.runs) == (129_600, math.inf)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode().replace("Rühr".encode(), "Rühr".encode("cp1252")),
    ],
    ids=["bom", "utf16", "utf16be", "utf16-bare", "crlf", "cr", "code-page-comment"],
)
def test_the_way_an_editor_saved_it_makes_no_difference(tmp_path, saved):
    assert load(tmp_path, saved) == load(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[audit]\nwindoww = '1h'", "audit.windoww: unknown key; did you mean window?"),
        ("[Audit]", "Audit: unknown key; did you mean audit?"),
        ("window = '1h'", "window: unknown key; it belongs under [audit]"),
        ("[audit]\nstore = 'x'", "audit.store: unknown key; move it to the top"),
        ("[policy]\nagressive_ms = 2", "did you mean aggressive_ms?"),
        ("[pull]\nzzz = 1", "pull.zzz: unknown key; use overlap, timeout, since"),
        ("[pull]\nsince = 2026", "pull.since: write a date"),
        ("[audit]\nwindow = 24", "audit.window: 24 is no duration; write a number with s, min"),
        ("[audit]\nwindow = '0h'", "audit.window: it must be greater than 0"),
        ("[audit]\nworkers = true", "audit.workers: it must be a valid integer"),
        ("[audit]\nend = 'last'", "audit.end: it must be 'now' or 'newest'"),
        ("[retention]\nsamples = '1h'", "retention.samples is shorter than audit.window"),
        ("timezone = 'Berlin'", "timezone: 'Berlin' is no time zone"),
        ("[sources.a]\npath = 'x'", "sources.a.historian: it is missing"),
        ("[sources]\nhistorian = 'x'", "sources.historian: it must be a table"),
        ("[plugins]\ndisabled = 'imc'", "plugins.disabled: it must be a list"),
        ("[plugins]\ndisable = ['imc']", "plugins: disable is not known"),
        ("store = '.'", "store: it names a folder"),
        ("reports = ''", "reports: it is empty"),
        ("[sources.a]\nhistorian = 'files'\npath = ''", "sources.a.path: it is empty"),
        ("```toml\nstore = 'x'\n```", "remove the lines of backticks"),
        ('store = "C:\\Users\\x"', "single quotes"),
        ('store = "C:\\temp\\new"', "store: a backslash garbles it"),
        ("store =\xa0'x'", "non-breaking space"),
        ("store = “x”", "use straight quotes"),
        ("\n[audit]\nwindow = 24h", "line 3"),
        ("store = 'é'".encode("cp1252"), "line 1: this is not UTF-8"),
    ],
)
def test_a_fault_gets_one_line_with_file_key_and_fix(tmp_path, text, words):
    with pytest.raises(InputError) as raised:
        load(tmp_path, text)
    message = str(raised.value)
    assert words in message
    assert message.startswith(str(tmp_path / "loopmon.toml"))
    assert "\n" not in message


def test_all_faults_are_named_and_no_value_is_quoted(tmp_path):
    with pytest.raises(InputError, match=r"audit\.workers.*password") as raised:
        load(tmp_path, "password = 'hunter2'\n[audit]\nworkers = 0")
    assert "hunter2" not in str(raised.value)


def test_a_missing_file_points_to_init(tmp_path):
    with pytest.raises(InputError, match=r"none\.toml does not exist.*loopmon init"):
        load_config(tmp_path / "none.toml")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90s", 90), ("1.5 H", 5400), ("1h30min", 5400), ("2 weeks", 1_209_600), (" 5m ", 300)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-1h", "1,5h", "3M", "1 month", "h", "1h 5"])
def test_doubtful_durations_are_refused(text):
    with pytest.raises(ValueError, match="no duration"):
        parse_duration(text)


def test_a_moment_is_in_the_plants_zone_unless_it_names_one():
    berlin = ZoneInfo("Europe/Berlin")
    assert parse_moment("2026-03-02 01:00", berlin) == 1_772_409_600
    assert parse_moment("2026-03-02T00:00Z", berlin) == 1_772_409_600


def test_every_key_is_documented_and_the_example_loads(tmp_path):
    page = "".join(its.read_text(encoding="utf-8") for its in (PAGE, PAGE.with_name("web.md")))
    keys = set()
    for name, field in Config.model_fields.items():
        keys |= set(field.default.__dict__) if isinstance(field.default, BaseModel) else set()
        assert f"`{name}`" in page or f"[{name}" in page
    assert {key for key in keys if f"`{key}`" not in page} == set()
    assert load(tmp_path, re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]).sources
