"""Loops of the sample plant, served by each kind of source, then pulled, stored and audited."""

import csv
import json
from datetime import datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from loopmon.audit.loop import audit_loop
from loopmon.audit.plugins.registry import Registry
from loopmon.cli import main
from loopmon.config.tables import Config
from loopmon.nightly.stored_jobs import StoredJobs
from loopmon.plant.loop_list import read_loop_list
from loopmon.pulling.pull import pull
from loopmon.store import Store
from loopmon.testing.conformance import checks_for
from tests.historians.remote.opcua_server import NAMESPACE
from tests.historians.remote.postgres_server import IGNITION, WONDERWARE

PLANT = Path(__file__).parents[3] / "sample_historian"
LOOPS = ("AIC205", "PIC203", "PIC403", "PIC406", "FIC308")
BAD = "I/O Timeout"
BAD_COMMUNICATION = 0x80050000


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """The chosen loops' files, each with a spell of bad quality put in."""
    folder = tmp_path_factory.mktemp("exports")
    for loop in LOOPS:
        rows = list(csv.reader((PLANT / "exports" / f"{loop}.csv").read_text().splitlines()))
        for row in rows[20:25]:
            row[rows[0].index("pv")] = BAD
        (folder / f"{loop}.csv").write_text("".join(f"{','.join(row)}\n" for row in rows))
    return folder


@pytest.fixture(scope="module")
def events(exports):
    """(time, value) by tag, read without loopmon. A value is None where the sample was bad."""
    found = {}
    for loop in LOOPS:
        for row in csv.DictReader((exports / f"{loop}.csv").read_text().splitlines()):
            moment = datetime.fromisoformat(row.pop("time"))
            for role, cell in filter(lambda pair: pair[1], row.items()):
                value = cell if role == "mode" else None if cell == BAD else float(cell)
                found.setdefault(f"{loop}.{role.upper()}", []).append((moment, value))
    return found


def audited(folder, options, end):
    config = Config.model_validate({"audit": {"window": "4h"}, "sources": {"plant": options}})
    registry, listed = Registry(), read_loop_list(PLANT / "loops.csv")
    loops = [listed[name] for name in LOOPS]
    with Store(folder / "store.duckdb") as store:
        assert pull(config, store, registry, loops, end=end).failures == ()
        jobs = StoredJobs(config, store, loops, (end - config.audit.window, end)).read()
        results = [audit_loop(job.loop, job.signals, registry, config.policy) for job in jobs]
    return {r.loop.name: (r.verdict, [finding.message for finding in r.findings]) for r in results}


@pytest.fixture(scope="module")
def end(events):
    return max(series[-1][0] for series in events.values()).timestamp() + 1


@pytest.fixture(scope="module")
def from_files(tmp_path_factory, exports, end):
    return audited(tmp_path_factory.mktemp("files"), {"historian": "files", "path": exports}, end)


def pi(server, events):
    def event(moment, value):
        if isinstance(value, float):
            return moment.timestamp(), value
        state = {"Name": value or BAD, "Value": 246, "IsSystem": value is None}
        return moment.timestamp(), state, {"Good": value is not None}

    server.tags = {tag: [event(*pair) for pair in series] for tag, series in events.items()}
    return {"historian": "pi", "url": server.url, "auth": "none", "page_size": 1000}


def ip21(server, events):
    server.tags = {
        tag: [(t.timestamp(), *((0.0, 2) if v is None else (v, 0))) for t, v in series]
        for tag, series in events.items()
    }
    return {"historian": "ip21", "url": server.url, "auth": "none", "page_size": 1000}


def opcua(server, events):
    for tag, series in events.items():
        coded = [(0.0, BAD_COMMUNICATION) if value is None else (value, 0) for _, value in series]
        server.add(
            tag, [(t.timestamp(), *rest) for (t, _), rest in zip(series, coded, strict=True)]
        )
    return {"historian": "opcua", "url": server.url, "namespace": NAMESPACE, "page_size": 1000}


def influxdb(database, events):
    database.write(
        ("plant", {"tag": tag}, {"value": number, "text": word, "q": quality}, moment.timestamp())
        for tag, moment, number, word, quality in _records(events)
    )
    layout = {"measurement": "plant", "tag_key": "tag", "text_field": "text", "page_size": 1000}
    quality = {"quality_field": "q", "good_quality": [192]}
    return {"historian": "influxdb", **database.options, **layout, **quality}


def pi_af(server, events):
    pi(server, events)
    server.tags = {tag.replace(".", "|"): series for tag, series in server.tags.items()}
    return {"historian": "pi", "url": server.url, "auth": "none", "af_database": server.database}


def _records(events):
    for tag, series in events.items():
        for moment, value in series:
            number, word = (None, value) if isinstance(value, str) else (value, None)
            yield tag, moment, number, word, 0 if value is None else 192


def narrow(database, events):
    database.run(
        "CREATE TABLE samples (tag text, time timestamptz, value float8, text text, q int)"
    )
    database.insert("samples", _records(events))
    return {"preset": "narrow", "table": "samples", "text_column": "text"}


def own_query(database, events):
    narrow(database, events)
    return {"query": "SELECT * FROM samples WHERE tag = :tag AND time >= :start AND time < :end"}


def ignition(database, events):
    ids = {tag: number for number, tag in enumerate(events)}
    database.run(IGNITION)
    database.insert("sqlth_partitions", [("sqlt_data_1_2026_03", 1, 0, 2**60, 0)])
    database.insert("sqlth_te", [(ids[tag], tag.lower(), 1, 1, None) for tag in ids])
    rows = [
        (ids[tag], None, number, word, None, quality, round(1000 * moment.timestamp()))
        for tag, moment, number, word, quality in _records(events)
    ]
    database.insert("sqlt_data_1_2026_03", rows)
    return {"preset": "ignition"}


def wonderware(database, events):
    database.run(WONDERWARE)
    database.insert("Tag", [(tag,) for tag in events])
    rows = [
        (moment, tag, number, word, int(not quality), quality, "Full", "UTC")
        for tag, moment, number, word, quality in _records(events)
    ]
    database.insert("History", rows)
    return {"preset": "wonderware"}


def test_the_chosen_loops_are_a_varied_lot(from_files):
    assert {verdict for verdict, _ in from_files.values()} >= {"ok", "sluggish", "fault"}


@pytest.mark.parametrize("serve", [pi, ip21, opcua, influxdb])
def test_a_server_gives_the_verdicts_of_the_files(
    request, tmp_path, serve, events, end, from_files
):
    options = serve(request.getfixturevalue(serve.__name__), events)
    assert audited(tmp_path, options, end) == from_files


@pytest.mark.parametrize(
    ("fixture", "serve", "tag"), [("influxdb", influxdb, "{}.{}"), ("pi", pi_af, "{}|{}")]
)
def test_from_init_to_check_and_the_conformance_kit(
    request, tmp_path, monkeypatch, fixture, serve, tag, events, end
):
    options = serve(request.getfixturevalue(fixture), events)
    lines = ["[audit]", 'end = "newest"', "[sources.plant]"]
    lines += [f"{key} = {json.dumps(value)}".replace('":', '" =') for key, value in options.items()]
    monkeypatch.chdir(tmp_path)
    Path("loopmon.toml").write_text("\n".join(lines))
    for command in ("init", "check"):
        done = CliRunner().invoke(main, [command])
        assert done.exit_code == 0, done.output
    assert f"{len(events)} of {len(events)} tags have data" in done.output
    drafted = csv.DictReader(Path("loops.csv").read_text("utf-8-sig").splitlines())
    pv_tags = {row["loop"]: row["pv_tag"] for row in drafted}
    assert pv_tags == {loop: tag.format(loop, "PV") for loop in LOOPS}
    historian = Registry().create("historian", options.pop("historian"), options)
    tags = [pv_tags["PIC203"], pv_tags["PIC406"]]
    for check in checks_for(historian, tags=tags, period=(end - 3600, end)):
        check()


@pytest.mark.parametrize("fill", [narrow, own_query, ignition, wonderware])
def test_a_database_gives_the_verdicts_of_the_files(
    postgres, tmp_path, fill, events, end, from_files
):
    options = {"historian": "sql", **postgres.options, **fill(postgres, events)}
    assert audited(tmp_path, options, end) == from_files
