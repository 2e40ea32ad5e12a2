-- +goose Up
-- Times are Unix microseconds. Configuration rows carry the revision that last
-- changed them and are never removed, so a process can ask what is new.

CREATE TABLE sealpost.meta (
    only_row     bigint PRIMARY KEY CHECK (only_row = 1),
    revision     bigint NOT NULL,
    master_check bytea,
    probes       bigint NOT NULL DEFAULT 0
);
INSERT INTO sealpost.meta (only_row, revision) VALUES (1, 0);

CREATE TABLE sealpost.tenants (
    key        bigint PRIMARY KEY,
    id         text NOT NULL,
    uuid       text NOT NULL,
    name       text NOT NULL,
    profile    text NOT NULL,
    created_at bigint NOT NULL,
    deleted    boolean NOT NULL,
    revision   bigint NOT NULL
);
CREATE UNIQUE INDEX tenants_id ON sealpost.tenants (id) WHERE NOT deleted;
CREATE UNIQUE INDEX tenants_uuid ON sealpost.tenants (uuid) WHERE NOT deleted;
CREATE INDEX tenants_revision ON sealpost.tenants (revision);

CREATE TABLE sealpost.sources (
    key        bigint PRIMARY KEY,
    id         text NOT NULL UNIQUE,
    tenant     bigint NOT NULL REFERENCES sealpost.tenants,
    name       text NOT NULL,
    profile    text NOT NULL,
    mode       text NOT NULL CHECK (mode IN ('live', 'test')),
    settings   text NOT NULL,
    secrets    bytea NOT NULL,
    created_at bigint NOT NULL,
    deleted    boolean NOT NULL,
    revision   bigint NOT NULL
);
CREATE INDEX sources_revision ON sealpost.sources (revision);

CREATE TABLE sealpost.endpoints (
    key             bigint PRIMARY KEY,
    id              text NOT NULL UNIQUE,
    tenant          bigint NOT NULL REFERENCES sealpost.tenants,
    source          bigint NOT NULL,
    profile         text NOT NULL,
    mode            text NOT NULL CHECK (mode IN ('live', 'test')),
    status          text NOT NULL CHECK (status IN ('ACTIVE', 'DISABLED', 'DELETED')),
    disabled_reason text NOT NULL,
    failing_since   bigint,
    settings        text NOT NULL,
    secrets         bytea NOT NULL,
    created_at      bigint NOT NULL,
    revision        bigint NOT NULL
);
CREATE INDEX endpoints_revision ON sealpost.endpoints (revision);

CREATE TABLE sealpost.api_keys (
    id          text PRIMARY KEY,
    tenant      bigint NOT NULL, -- 0: the operator
    hash        bytea NOT NULL UNIQUE,
    hint        text NOT NULL,
    description text NOT NULL,
    created_at  bigint NOT NULL,
    revoked     boolean NOT NULL,
    revision    bigint NOT NULL
);
CREATE INDEX api_keys_revision ON sealpost.api_keys (revision);

CREATE TABLE sealpost.event_types (
    name        text PRIMARY KEY,
    description text NOT NULL,
    version     text NOT NULL,
    json_schema bytea,
    example     bytea,
    updated_at  bigint NOT NULL,
    deleted     boolean NOT NULL,
    revision    bigint NOT NULL
);
CREATE INDEX event_types_revision ON sealpost.event_types (revision);

CREATE TABLE sealpost.profiles (
    name       text PRIMARY KEY,
    definition bytea NOT NULL,
    deleted    boolean NOT NULL,
    revision   bigint NOT NULL
);

-- The next three tables take a write for every event. They have no foreign keys,
-- and one index each that is not appended to, since each such index costs a page per event.

CREATE TABLE sealpost.events (
    seq             bigint PRIMARY KEY,
    nonce           bigint NOT NULL,
    tenant          bigint NOT NULL,
    source          bigint NOT NULL, -- 0: published
    type            text COLLATE "C" NOT NULL,
    mode            text NOT NULL CHECK (mode = 'live' OR mode = 'test'),
    occurred_at     bigint,
    version         text NOT NULL,
    topic           text NOT NULL,
    ordering_key    text COLLATE "C" NOT NULL,
    idempotency_key text COLLATE "C" NOT NULL,
    stale           boolean NOT NULL,
    terms           bytea NOT NULL,
    data            bytea NOT NULL
) WITH (autovacuum_vacuum_insert_scale_factor = 0.02); -- a search reads the index alone only where vacuum has been
-- Queries that need this index sort by (seq + 0). The planner cannot then take the
-- primary key for the order, which would read past every other tenant's events.
CREATE INDEX events_by_type ON sealpost.events (tenant, type, (seq + 0)) INCLUDE (seq, terms);
CREATE UNIQUE INDEX events_idempotency ON sealpost.events ((tenant + 0), source, idempotency_key) WHERE idempotency_key <> '';

-- state: 1 cancelled, 2 failed, 3 succeeded, 4 fresh, 5 scheduled, 6 blocked
CREATE TABLE sealpost.deliveries (
    event        bigint NOT NULL,
    endpoint     bigint NOT NULL,
    state        smallint NOT NULL CHECK (state BETWEEN 1 AND 6),
    attempts     integer NOT NULL,
    round_start  integer NOT NULL,
    due_at       bigint,
    ordering_key text COLLATE "C" NOT NULL,
    size         integer NOT NULL,
    replay       bigint, -- the created_at of the replay that began this round
    PRIMARY KEY (event, endpoint),
    CHECK ((state = 5) = (due_at IS NOT NULL)),
    CHECK (state <> 6 OR ordering_key <> '')
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 20000);
-- As with events_by_type: only a query that writes (endpoint + 0) can take this index.
CREATE INDEX deliveries_by_state ON sealpost.deliveries ((endpoint + 0), state, (event + 0)) INCLUDE (endpoint, event);
CREATE INDEX deliveries_due ON sealpost.deliveries (endpoint, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX deliveries_replayed ON sealpost.deliveries (replay, endpoint) WHERE replay IS NOT NULL AND state >= 4;
CREATE INDEX deliveries_blocked ON sealpost.deliveries (endpoint, ordering_key, (event + 0)) WHERE ordering_key <> '' AND state = 6;
CREATE UNIQUE INDEX deliveries_one_head ON sealpost.deliveries (endpoint, ordering_key) WHERE ordering_key <> '' AND state = 5;

CREATE TABLE sealpost.attempts (
    event       bigint NOT NULL,
    endpoint    bigint NOT NULL,
    number      integer NOT NULL,
    at          bigint NOT NULL,
    duration    bigint NOT NULL,
    status_code integer NOT NULL,
    error       text NOT NULL,
    response    bytea,
    request     bytea NOT NULL,
    PRIMARY KEY (event, endpoint, number)
);

CREATE TABLE sealpost.replays (
    id          text PRIMARY KEY,
    endpoint    bigint NOT NULL REFERENCES sealpost.endpoints,
    state       smallint NOT NULL CHECK (state BETWEEN 1 AND 3),
    since       bigint NOT NULL,
    until       bigint NOT NULL,
    next        bigint NOT NULL,
    total       bigint NOT NULL,
    queued      bigint NOT NULL,
    created_at  bigint NOT NULL,
    finished_at bigint
);
CREATE INDEX replays_by_endpoint ON sealpost.replays (endpoint, created_at);
CREATE INDEX replays_finished ON sealpost.replays (finished_at);

-- The latest event time that each source has seen for each object.
CREATE TABLE sealpost.source_objects (
    source      bigint NOT NULL,
    object_id   text COLLATE "C" NOT NULL,
    occurred_at bigint NOT NULL,
    event       bigint NOT NULL,
    PRIMARY KEY (source, object_id)
);
CREATE INDEX source_objects_event ON sealpost.source_objects (event);

CREATE TABLE sealpost.refusals (
    id          text PRIMARY KEY,
    source      bigint NOT NULL REFERENCES sealpost.sources,
    at          bigint NOT NULL,
    remote_addr text NOT NULL,
    code        text NOT NULL,
    reason      text NOT NULL,
    truncated   boolean NOT NULL,
    header      bytea NOT NULL,
    body        bytea
);
CREATE INDEX refusals_by_source ON sealpost.refusals (source, at);

CREATE TABLE sealpost.sessions (
    hash       bytea PRIMARY KEY,
    kind       text NOT NULL CHECK (kind IN ('link', 'browser', 'form')),
    tenant     bigint NOT NULL, -- 0: the operator
    issued_by  bytea NOT NULL,
    expires_at bigint NOT NULL
);
CREATE INDEX sessions_expiry ON sealpost.sessions (expires_at);

CREATE TABLE sealpost.activity (
    minute    bigint NOT NULL,
    latency   bigint NOT NULL,
    succeeded bigint NOT NULL,
    failed    bigint NOT NULL,
    PRIMARY KEY (minute, latency)
);

-- A node's row is its lease on all of its lanes, so one write renews them all.
CREATE TABLE sealpost.nodes (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    slot       integer NOT NULL UNIQUE CHECK (slot BETWEEN 0 AND 1023),
    name       text NOT NULL,
    leaving    boolean NOT NULL DEFAULT false,
    expires_at timestamptz NOT NULL
);

CREATE TABLE sealpost.leases (
    endpoint bigint PRIMARY KEY,
    node     bigint NOT NULL REFERENCES sealpost.nodes ON DELETE CASCADE
);
CREATE INDEX leases_node ON sealpost.leases (node);

-- Tells a lane's node that another node gave it work. A crash of the server may
-- empty the table: nodes look at all of their lanes after one.
CREATE UNLOGGED TABLE sealpost.wakeups (endpoint bigint NOT NULL);

CREATE TABLE sealpost.outbox (
    seq             bigint PRIMARY KEY,
    nonce           bigint NOT NULL,
    tenant          bigint NOT NULL,
    type            text NOT NULL,
    mode            text NOT NULL,
    occurred_at     bigint,
    version         text NOT NULL,
    topic           text NOT NULL,
    ordering_key    text NOT NULL,
    idempotency_key text COLLATE "C" NOT NULL,
    data            bytea NOT NULL,
    problem         text -- why it cannot become an event
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);
CREATE INDEX outbox_waiting ON sealpost.outbox (seq) WHERE problem IS NULL;
CREATE UNIQUE INDEX outbox_idempotency ON sealpost.outbox (tenant, idempotency_key) WHERE idempotency_key <> '' AND problem IS NULL;

-- The slots that no node uses, so that two calls in one microsecond differ.
CREATE SEQUENCE sealpost.outbox_slots MINVALUE 1024 MAXVALUE 2047 CYCLE;

-- +goose StatementBegin
CREATE FUNCTION sealpost.event_id(seq bigint, nonce bigint) RETURNS uuid
LANGUAGE sql IMMUTABLE AS $$
    SELECT (lpad(to_hex(((seq >> 15) << 16) | 16384 | ((seq >> 3) & 4095)), 16, '0')
         || to_hex((1::bigint << 63) | ((seq & 7) << 59) | nonce))::uuid
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION sealpost.publish(
    tenant text, type text, data text,
    mode text DEFAULT 'live', occurred_at timestamptz DEFAULT NULL, version text DEFAULT NULL,
    topic text DEFAULT NULL, ordering_key text DEFAULT NULL, idempotency_key text DEFAULT NULL
) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
DECLARE
    fresh sealpost.outbox;
    earlier record;
BEGIN
    SELECT t.key INTO fresh.tenant FROM sealpost.tenants t
    WHERE t.id = publish.tenant AND t.id <> 'operator' AND NOT t.deleted;
    IF NOT FOUND THEN
        RAISE EXCEPTION 'sealpost.publish: unknown tenant %', quote_nullable(publish.tenant)
            USING ERRCODE = 'foreign_key_violation', HINT = 'Create it first with POST /v1/tenants.';
    END IF;
    IF publish.type IS NULL OR publish.type !~ '^[A-Za-z0-9._:/-]{1,255}$' THEN
        RAISE EXCEPTION 'sealpost.publish: invalid type %', quote_nullable(publish.type)
            USING ERRCODE = 'invalid_parameter_value', HINT = 'Use 1 to 255 letters, digits and . _ : / -';
    END IF;
    fresh.mode := coalesce(publish.mode, 'live');
    IF fresh.mode NOT IN ('live', 'test') THEN
        RAISE EXCEPTION 'sealpost.publish: mode must be live or test' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    fresh.data := convert_to(publish.data, 'UTF8');
    IF fresh.data IS NULL THEN
        RAISE EXCEPTION 'sealpost.publish: data is NULL; pass JSON text' USING ERRCODE = 'null_value_not_allowed';
    END IF;
    IF length(fresh.data) > 1048576 THEN
        RAISE EXCEPTION 'sealpost.publish: data is % bytes and the limit is 1 MiB', length(fresh.data)
            USING ERRCODE = 'program_limit_exceeded';
    END IF;
    PERFORM publish.data::json; -- raises on invalid JSON; jsonb would also refuse some that is valid
    IF greatest(octet_length(publish.version), octet_length(publish.topic),
                octet_length(publish.ordering_key), octet_length(publish.idempotency_key)) > 255 THEN
        RAISE EXCEPTION 'sealpost.publish: version, topic, ordering_key and idempotency_key are limited to 255 bytes'
            USING ERRCODE = 'program_limit_exceeded';
    END IF;

    fresh.seq := ((extract(epoch FROM clock_timestamp()) * 1000000)::bigint << 11) | nextval('sealpost.outbox_slots');
    fresh.nonce := ('x' || right(replace(gen_random_uuid()::text, '-', ''), 16))::bit(64)::bigint & ((1::bigint << 59) - 1);
    fresh.type := publish.type;
    fresh.occurred_at := (extract(epoch FROM publish.occurred_at) * 1000000)::bigint;
    fresh.version := coalesce(publish.version, '');
    fresh.topic := coalesce(publish.topic, '');
    fresh.ordering_key := coalesce(publish.ordering_key, '');
    fresh.idempotency_key := coalesce(publish.idempotency_key, '');

    -- Insert first and look second: a node may be moving the earlier row into events at this moment.
    LOOP
        INSERT INTO sealpost.outbox SELECT fresh.*
        ON CONFLICT (tenant, idempotency_key) WHERE idempotency_key <> '' AND problem IS NULL DO NOTHING;
        IF fresh.idempotency_key = '' THEN
            RETURN sealpost.event_id(fresh.seq, fresh.nonce);
        END IF;
        SELECT * INTO earlier FROM (
            SELECT 1 AS rank, seq, nonce, type, mode, occurred_at, version, topic, ordering_key COLLATE "C", data FROM sealpost.events
            WHERE (tenant + 0) = fresh.tenant AND source = 0 AND idempotency_key = fresh.idempotency_key AND idempotency_key <> ''
            UNION ALL
            SELECT 2, seq, nonce, type COLLATE "C", mode, occurred_at, version, topic, ordering_key COLLATE "C", data FROM sealpost.outbox
            WHERE tenant = fresh.tenant AND idempotency_key = fresh.idempotency_key AND idempotency_key <> '' AND problem IS NULL
        ) known ORDER BY rank LIMIT 1;
        EXIT WHEN FOUND;
    END LOOP;
    IF earlier.seq <> fresh.seq THEN
        DELETE FROM sealpost.outbox WHERE seq = fresh.seq;
        IF (earlier.type, earlier.mode, earlier.occurred_at, earlier.version, earlier.topic, earlier.ordering_key, earlier.data)
            IS DISTINCT FROM (fresh.type, fresh.mode, fresh.occurred_at, fresh.version, fresh.topic, fresh.ordering_key, fresh.data) THEN
            RAISE EXCEPTION 'sealpost.publish: idempotency key % was used for a different event', quote_literal(fresh.idempotency_key)
                USING ERRCODE = 'unique_violation', HINT = 'Use a new key for a new event.';
        END IF;
    END IF;
    RETURN sealpost.event_id(earlier.seq, earlier.nonce);
END
$$;
-- +goose StatementEnd

-- Anyone may name the function, and only those granted EXECUTE may call it. No table is granted.
REVOKE ALL ON FUNCTION sealpost.publish FROM PUBLIC;
GRANT USAGE ON SCHEMA sealpost TO PUBLIC;
