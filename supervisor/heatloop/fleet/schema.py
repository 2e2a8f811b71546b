"""The supervisor database's migrations. Append to the list; never edit an entry that has been released."""

MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE users (
        name TEXT PRIMARY KEY COLLATE NOCASE, role TEXT NOT NULL, password_hash TEXT, created REAL NOT NULL
    );
    CREATE TABLE tokens (
        id TEXT PRIMARY KEY, secret_hash TEXT NOT NULL UNIQUE, user TEXT NOT NULL, role TEXT NOT NULL,
        label TEXT NOT NULL, created REAL NOT NULL, expires REAL, revoked REAL
    );
    CREATE TABLE sessions (secret_hash TEXT PRIMARY KEY, user TEXT NOT NULL, expires REAL NOT NULL);

    CREATE TABLE audit (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, user TEXT NOT NULL, action TEXT NOT NULL,
        target TEXT NOT NULL, outcome TEXT NOT NULL, reason TEXT NOT NULL, detail TEXT NOT NULL,
        command TEXT, before TEXT NOT NULL, after TEXT NOT NULL
    );
    CREATE INDEX audit_by_target ON audit (target, id);
    CREATE TRIGGER audit_no_update BEFORE UPDATE ON audit
        BEGIN SELECT RAISE(ABORT, 'the audit is append-only'); END;
    CREATE TRIGGER audit_no_delete BEFORE DELETE ON audit
        BEGIN SELECT RAISE(ABORT, 'the audit is append-only'); END;
    CREATE TABLE commands_in_flight (id TEXT PRIMARY KEY, change TEXT NOT NULL);

    CREATE TABLE versions (
        loop TEXT NOT NULL, number INTEGER NOT NULL, document TEXT NOT NULL, PRIMARY KEY (loop, number)
    );
    CREATE TABLE expected_versions (
        command TEXT PRIMARY KEY, loop TEXT NOT NULL, setup TEXT NOT NULL, origin TEXT NOT NULL
    );
    CREATE TABLE fits (id INTEGER PRIMARY KEY AUTOINCREMENT, document TEXT NOT NULL);
    CREATE TABLE proposals (
        id INTEGER PRIMARY KEY AUTOINCREMENT, loop TEXT NOT NULL, state TEXT NOT NULL,
        document TEXT NOT NULL, evidence TEXT NOT NULL
    );
    CREATE INDEX proposals_by_loop ON proposals (loop, state);
    CREATE TABLE jobs (
        id INTEGER PRIMARY KEY AUTOINCREMENT, loop TEXT NOT NULL, state TEXT NOT NULL, document TEXT NOT NULL
    );

    CREATE TABLE policies (loop TEXT PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE alarms (id INTEGER PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE alarm_events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, source TEXT NOT NULL, document TEXT NOT NULL
    );
    CREATE INDEX alarm_events_by_source ON alarm_events (source, id);
    """,
    "CREATE TABLE drift_records (loop TEXT PRIMARY KEY, document TEXT NOT NULL);",
    """
    ALTER TABLE users ADD COLUMN disabled REAL;
    CREATE TABLE known_agents (agent TEXT PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE known_loops (loop TEXT PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE notification_routes (name TEXT PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE notifications (id INTEGER PRIMARY KEY AUTOINCREMENT, document TEXT NOT NULL);
    CREATE TABLE settings (name TEXT PRIMARY KEY, document TEXT NOT NULL);
    """,
    """
    CREATE TABLE recipes (
        name TEXT NOT NULL, version INTEGER NOT NULL, document TEXT NOT NULL, PRIMARY KEY (name, version)
    );
    CREATE TABLE retired_recipes (name TEXT PRIMARY KEY);
    CREATE TABLE open_runs (name TEXT PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE, loop TEXT NOT NULL,
        started REAL NOT NULL, lot TEXT NOT NULL, recipe TEXT NOT NULL, verdict TEXT NOT NULL,
        document TEXT NOT NULL, trace BLOB NOT NULL
    );
    CREATE INDEX runs_by_start ON runs (started);
    CREATE TABLE run_reviews (
        id INTEGER PRIMARY KEY AUTOINCREMENT, run INTEGER NOT NULL, document TEXT NOT NULL
    );
    CREATE INDEX run_reviews_by_run ON run_reviews (run);

    CREATE TABLE chain (
        position INTEGER PRIMARY KEY AUTOINCREMENT, source TEXT NOT NULL, id INTEGER NOT NULL,
        digest TEXT NOT NULL, hash TEXT NOT NULL
    );
    CREATE INDEX chain_by_row ON chain (source, id);
    """,
)
