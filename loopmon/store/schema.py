"""The store's tables and views, as ordered migrations. A released migration is never edited."""

from pathlib import Path

from duckdb import DuckDBPyConnection

from loopmon import __version__
from loopmon.errors import InputError

# There are no indexes: rows arrive grouped by tag or run, so DuckDB's zone maps find them.
_FIRST = """
CREATE TABLE migrations (
    version INTEGER NOT NULL, applied_at TIMESTAMP NOT NULL, loopmon VARCHAR NOT NULL
);
CREATE TABLE tags (
    tag_id INTEGER NOT NULL, source VARCHAR NOT NULL, tag VARCHAR NOT NULL,
    first_sample TIMESTAMP, last_sample TIMESTAMP, watermark TIMESTAMP
);
CREATE TABLE sample_rows (
    tag_id INTEGER, time TIMESTAMP, value DOUBLE, quality UTINYINT, text VARCHAR
);
CREATE TABLE run_rows (
    attempt BIGINT NOT NULL, run VARCHAR NOT NULL,
    window_start TIMESTAMP NOT NULL, window_end TIMESTAMP NOT NULL,
    started TIMESTAMP NOT NULL, finished TIMESTAMP NOT NULL, timezone VARCHAR NOT NULL,
    is_delivered BOOLEAN NOT NULL, problems VARCHAR[] NOT NULL,
    versions VARCHAR NOT NULL, settings VARCHAR NOT NULL
);
CREATE TABLE result_rows (
    attempt BIGINT NOT NULL, loop VARCHAR NOT NULL, area VARCHAR, kind VARCHAR, weight DOUBLE,
    verdict VARCHAR NOT NULL, flagged BOOLEAN NOT NULL, has_data BOOLEAN NOT NULL,
    reason VARCHAR, action VARCHAR,
    iae DOUBLE, iae_optimal DOUBLE, iae_ratio DOUBLE, rise_time DOUBLE, rise_time_optimal DOUBLE,
    ms DOUBLE, gain DOUBLE, delay DOUBLE, form VARCHAR, kc DOUBLE, ti DOUBLE, td DOUBLE,
    retune_rule VARCHAR, retune_kc DOUBLE, retune_ti DOUBLE, retune_td DOUBLE
);
CREATE TABLE finding_rows (
    attempt BIGINT NOT NULL, loop VARCHAR NOT NULL, code VARCHAR, message VARCHAR,
    action VARCHAR, verdict VARCHAR, evidence VARCHAR
);
CREATE TABLE details (attempt BIGINT NOT NULL, loop VARCHAR NOT NULL, packed BLOB NOT NULL);
CREATE TABLE exhibits (attempt BIGINT NOT NULL, loop VARCHAR NOT NULL, packed BLOB NOT NULL);
CREATE TABLE reviews (
    loop VARCHAR NOT NULL, action VARCHAR NOT NULL, who VARCHAR NOT NULL,
    made_at TIMESTAMP NOT NULL, note VARCHAR NOT NULL, until DATE
);

CREATE VIEW samples AS
    SELECT source, tag, time, value, ['good', 'uncertain', 'bad'][quality + 1] AS quality, text
    FROM sample_rows JOIN tags USING (tag_id);
CREATE VIEW runs AS SELECT * EXCLUDE (attempt) FROM run_rows;
CREATE VIEW results AS
    SELECT run, window_end, result_rows.* EXCLUDE (attempt)
    FROM result_rows JOIN run_rows USING (attempt);
CREATE VIEW latest_results AS
    SELECT * FROM results WHERE window_end = (SELECT max(window_end) FROM run_rows);
CREATE VIEW findings AS
    SELECT run, window_end, finding_rows.* EXCLUDE (attempt)
    FROM finding_rows JOIN run_rows USING (attempt);
"""

_SECOND = """
DROP VIEW latest_results; DROP VIEW results; DROP VIEW findings; DROP VIEW runs;
ALTER TABLE run_rows ADD COLUMN is_set_aside BOOLEAN DEFAULT false;
ALTER TABLE run_rows ADD COLUMN passed_over INTEGER DEFAULT 0;
ALTER TABLE run_rows ADD COLUMN remarks VARCHAR DEFAULT '{}';
ALTER TABLE result_rows ADD COLUMN evidence VARCHAR;
ALTER TABLE result_rows ADD COLUMN manual_share DOUBLE;
ALTER TABLE result_rows ADD COLUMN saturated_share DOUBLE;
ALTER TABLE result_rows ADD COLUMN is_fixed BOOLEAN;
ALTER TABLE result_rows ADD COLUMN fixed_iae_before DOUBLE;
ALTER TABLE result_rows ADD COLUMN fixed_iae_after DOUBLE;
ALTER TABLE result_rows ADD COLUMN has_memory BOOLEAN DEFAULT true;
ALTER TABLE reviews ADD COLUMN settings VARCHAR;
CREATE TABLE timelines (
    attempt BIGINT NOT NULL, loop VARCHAR NOT NULL, source VARCHAR,
    pv VARCHAR NOT NULL, op VARCHAR NOT NULL, packed BLOB NOT NULL
);
CREATE TABLE rename_rows (
    attempt BIGINT NOT NULL, loop VARCHAR NOT NULL, formerly VARCHAR NOT NULL, until DOUBLE NOT NULL
);
CREATE TABLE searches (
    source VARCHAR NOT NULL, pv VARCHAR NOT NULL, op VARCHAR NOT NULL,
    until DOUBLE NOT NULL, since DOUBLE NOT NULL, packed BLOB NOT NULL
);
CREATE TABLE holes (
    source VARCHAR NOT NULL, tag VARCHAR NOT NULL,
    hole_start TIMESTAMP NOT NULL, hole_end TIMESTAMP NOT NULL, reason VARCHAR NOT NULL
);
CREATE TABLE misdated_rows (
    tag_id INTEGER, time TIMESTAMP, value DOUBLE, quality UTINYINT, text VARCHAR
);

CREATE VIEW misdated_samples AS
    SELECT source, tag, time, value, ['good', 'uncertain', 'bad'][quality + 1] AS quality, text
    FROM misdated_rows JOIN tags USING (tag_id);
CREATE VIEW standing_runs AS FROM run_rows WHERE NOT is_set_aside;
CREATE VIEW runs AS SELECT * EXCLUDE (attempt, is_set_aside, passed_over) FROM standing_runs;
CREATE VIEW results AS
    SELECT run, window_end, result_rows.* EXCLUDE (attempt, has_memory)
    FROM result_rows JOIN standing_runs USING (attempt);
CREATE VIEW latest_results AS
    SELECT * FROM results WHERE window_end = (SELECT max(window_end) FROM standing_runs);
CREATE VIEW findings AS
    SELECT run, window_end, finding_rows.* EXCLUDE (attempt)
    FROM finding_rows JOIN standing_runs USING (attempt);
"""

_THIRD = """
DROP VIEW findings;
ALTER TABLE finding_rows ADD COLUMN topic VARCHAR;
CREATE VIEW findings AS
    SELECT run, window_end, finding_rows.* EXCLUDE (attempt, topic)
    FROM finding_rows JOIN standing_runs USING (attempt);
"""

MIGRATIONS: list[str] = [_FIRST, _SECOND, _THIRD]
"""The schema's version is the number of these that a store has had."""

RESULT_TABLES = ("result_rows", "finding_rows", "details", "exhibits", "timelines", "rename_rows")
"""Their rows count only once `run_rows` names their attempt."""


def schema_version(connection: DuckDBPyConnection, path: Path) -> int:
    """0 for an empty database. Refuses one that is newer, or not loopmon's."""
    tables = {name for (name,) in connection.execute("SHOW TABLES").fetchall()}
    if not tables:
        return 0
    if not {"migrations", "sample_rows"} <= tables:
        raise InputError(f"{path} is a database, but no loopmon store; set store to another file")
    [(version, writer)] = connection.execute(
        "SELECT version, loopmon FROM migrations ORDER BY version DESC LIMIT 1"
    ).fetchall()
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has schema version {version}, and loopmon {__version__} knows only "
            f"{len(MIGRATIONS)}; upgrade to loopmon {writer} or later"
        )
    return int(version)


def migrate(connection: DuckDBPyConnection, path: Path) -> None:
    """Apply what is missing in one transaction, so that a crash leaves the old version whole."""
    current = schema_version(connection, path)
    if current == len(MIGRATIONS):
        return
    upgrade(connection, current)
    connection.execute("CHECKPOINT")


def upgrade(connection: DuckDBPyConnection, current: int) -> None:
    connection.begin()
    for version, script in enumerate(MIGRATIONS[current:], current + 1):
        connection.execute(script)
        connection.execute(
            "INSERT INTO migrations VALUES (?, make_timestamp(epoch_us(now())), ?)",
            [version, __version__],
        )
    connection.commit()
