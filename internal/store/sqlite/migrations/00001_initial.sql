-- +goose Up
-- Times are Unix microseconds. Configuration rows carry the revision that last
-- changed them and are never removed, so a process can ask what is new.

CREATE TABLE meta (
    only_row     INTEGER PRIMARY KEY CHECK (only_row = 1),
    revision     INTEGER NOT NULL,
    master_check BLOB,
    probes       INTEGER NOT NULL DEFAULT 0
) STRICT;
INSERT INTO meta (only_row, revision) VALUES (1, 0);

CREATE TABLE tenants (
    key        INTEGER PRIMARY KEY,
    id         TEXT NOT NULL,
    uuid       TEXT NOT NULL,
    name       TEXT NOT NULL,
    profile    TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    deleted    INTEGER NOT NULL,
    revision   INTEGER NOT NULL
) STRICT;
CREATE UNIQUE INDEX tenants_id ON tenants (id) WHERE NOT deleted;
CREATE UNIQUE INDEX tenants_uuid ON tenants (uuid) WHERE NOT deleted;
CREATE INDEX tenants_revision ON tenants (revision);

CREATE TABLE sources (
    key        INTEGER PRIMARY KEY,
    id         TEXT NOT NULL UNIQUE,
    tenant     INTEGER NOT NULL REFERENCES tenants,
    name       TEXT NOT NULL,
    profile    TEXT NOT NULL,
    mode       TEXT NOT NULL CHECK (mode IN ('live', 'test')),
    settings   TEXT NOT NULL,
    secrets    BLOB NOT NULL,
    created_at INTEGER NOT NULL,
    deleted    INTEGER NOT NULL,
    revision   INTEGER NOT NULL
) STRICT;
CREATE INDEX sources_revision ON sources (revision);

CREATE TABLE endpoints (
    key             INTEGER PRIMARY KEY,
    id              TEXT NOT NULL UNIQUE,
    tenant          INTEGER NOT NULL REFERENCES tenants,
    source          INTEGER NOT NULL,
    profile         TEXT NOT NULL,
    mode            TEXT NOT NULL CHECK (mode IN ('live', 'test')),
    status          TEXT NOT NULL CHECK (status IN ('ACTIVE', 'DISABLED', 'DELETED')),
    disabled_reason TEXT NOT NULL,
    failing_since   INTEGER,
    settings        TEXT NOT NULL,
    secrets         BLOB NOT NULL,
    created_at      INTEGER NOT NULL,
    revision        INTEGER NOT NULL
) STRICT;
CREATE INDEX endpoints_revision ON endpoints (revision);

CREATE TABLE api_keys (
    id          TEXT PRIMARY KEY,
    tenant      INTEGER NOT NULL, -- 0: the operator
    hash        BLOB NOT NULL UNIQUE,
    hint        TEXT NOT NULL,
    description TEXT NOT NULL,
    created_at  INTEGER NOT NULL,
    revoked     INTEGER NOT NULL,
    revision    INTEGER NOT NULL
) STRICT;
CREATE INDEX api_keys_revision ON api_keys (revision);

CREATE TABLE event_types (
    name        TEXT PRIMARY KEY,
    description TEXT NOT NULL,
    version     TEXT NOT NULL,
    json_schema BLOB,
    example     BLOB,
    updated_at  INTEGER NOT NULL,
    deleted     INTEGER NOT NULL,
    revision    INTEGER NOT NULL
) STRICT;
CREATE INDEX event_types_revision ON event_types (revision);

CREATE TABLE profiles (
    name       TEXT PRIMARY KEY,
    definition BLOB NOT NULL,
    deleted    INTEGER NOT NULL,
    revision   INTEGER NOT NULL
) STRICT;

-- The next three tables take a write for every event. They have no foreign keys,
-- and one index each that is not appended to, since each such index costs a page per event.

CREATE TABLE events (
    seq             INTEGER PRIMARY KEY,
    nonce           INTEGER NOT NULL,
    tenant          INTEGER NOT NULL,
    source          INTEGER NOT NULL, -- 0: published
    type            TEXT NOT NULL,
    mode            TEXT NOT NULL CHECK (mode = 'live' OR mode = 'test'),
    occurred_at     INTEGER,
    version         TEXT NOT NULL,
    topic           TEXT NOT NULL,
    ordering_key    TEXT NOT NULL,
    idempotency_key TEXT NOT NULL,
    stale           INTEGER NOT NULL,
    terms           BLOB NOT NULL,
    data            BLOB NOT NULL
) STRICT;
CREATE INDEX events_by_type ON events (tenant, type, seq, terms);
CREATE UNIQUE INDEX events_idempotency ON events (tenant, source, idempotency_key) WHERE idempotency_key <> '';

-- state: 1 cancelled, 2 failed, 3 succeeded, 4 fresh, 5 scheduled, 6 blocked
CREATE TABLE deliveries (
    event        INTEGER NOT NULL,
    endpoint     INTEGER NOT NULL,
    state        INTEGER NOT NULL CHECK (state BETWEEN 1 AND 6),
    attempts     INTEGER NOT NULL,
    round_start  INTEGER NOT NULL,
    due_at       INTEGER,
    ordering_key TEXT NOT NULL,
    size         INTEGER NOT NULL,
    replay       INTEGER, -- the created_at of the replay that began this round
    PRIMARY KEY (event, endpoint),
    CHECK ((state = 5) = (due_at IS NOT NULL)),
    CHECK (state <> 6 OR ordering_key <> '')
) STRICT, WITHOUT ROWID;
CREATE INDEX deliveries_by_state ON deliveries (endpoint, state, event);
CREATE INDEX deliveries_due ON deliveries (endpoint, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX deliveries_replayed ON deliveries (replay, endpoint) WHERE replay IS NOT NULL AND state >= 4;
CREATE INDEX deliveries_blocked ON deliveries (endpoint, ordering_key, event) WHERE ordering_key <> '' AND state = 6;
CREATE UNIQUE INDEX deliveries_one_head ON deliveries (endpoint, ordering_key) WHERE ordering_key <> '' AND state = 5;

CREATE TABLE attempts (
    event       INTEGER NOT NULL,
    endpoint    INTEGER NOT NULL,
    number      INTEGER NOT NULL,
    at          INTEGER NOT NULL,
    duration    INTEGER NOT NULL,
    status_code INTEGER NOT NULL,
    error       TEXT NOT NULL,
    response    BLOB,
    request     BLOB NOT NULL,
    PRIMARY KEY (event, endpoint, number)
) STRICT, WITHOUT ROWID;

CREATE TABLE replays (
    id          TEXT PRIMARY KEY,
    endpoint    INTEGER NOT NULL REFERENCES endpoints,
    state       INTEGER NOT NULL CHECK (state BETWEEN 1 AND 3),
    since       INTEGER NOT NULL,
    until       INTEGER NOT NULL,
    next        INTEGER NOT NULL,
    total       INTEGER NOT NULL,
    queued      INTEGER NOT NULL,
    created_at  INTEGER NOT NULL,
    finished_at INTEGER
) STRICT;
CREATE INDEX replays_by_endpoint ON replays (endpoint, created_at);
CREATE INDEX replays_finished ON replays (finished_at);

-- The latest event time that each source has seen for each object.
CREATE TABLE source_objects (
    source      INTEGER NOT NULL,
    object_id   TEXT NOT NULL,
    occurred_at INTEGER NOT NULL,
    event       INTEGER NOT NULL,
    PRIMARY KEY (source, object_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX source_objects_event ON source_objects (event);

CREATE TABLE refusals (
    id          TEXT PRIMARY KEY,
    source      INTEGER NOT NULL REFERENCES sources,
    at          INTEGER NOT NULL,
    remote_addr TEXT NOT NULL,
    code        TEXT NOT NULL,
    reason      TEXT NOT NULL,
    truncated   INTEGER NOT NULL,
    header      BLOB NOT NULL,
    body        BLOB
) STRICT;
CREATE INDEX refusals_by_source ON refusals (source, at);

CREATE TABLE sessions (
    hash       BLOB PRIMARY KEY,
    kind       TEXT NOT NULL CHECK (kind IN ('link', 'browser', 'form')),
    tenant     INTEGER NOT NULL, -- 0: the operator
    issued_by  BLOB NOT NULL,
    expires_at INTEGER NOT NULL
) STRICT;
CREATE INDEX sessions_expiry ON sessions (expires_at);

CREATE TABLE activity (
    minute    INTEGER NOT NULL,
    latency   INTEGER NOT NULL,
    succeeded INTEGER NOT NULL,
    failed    INTEGER NOT NULL,
    PRIMARY KEY (minute, latency)
) STRICT, WITHOUT ROWID;
