package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/store"
)

// NodeID names one run of one node. A node that lost its lease joins again under a new one.
type NodeID int64

// ErrEvicted means that the node's lease ran out and that others have removed it.
var ErrEvicted = errors.New("this node's lease ran out")

// Join adds a node, and returns its id and its slot for event keys.
func (db *DB) Join(ctx context.Context, name string, lease time.Duration) (id NodeID, slot int, err error) {
	for {
		// A random free slot, so that one just lost by a frozen node is unlikely to be taken at once.
		err = classify(db.control.QueryRow(ctx, `
			INSERT INTO sealpost.nodes (slot, name, expires_at)
			SELECT free, $1, clock_timestamp() + $2::interval FROM generate_series(0, $3::int - 1) AS free
			WHERE free NOT IN (SELECT slot FROM sealpost.nodes) ORDER BY random() LIMIT 1
			RETURNING id, slot`, name, lease, model.NodeSlots).Scan(&id, &slot))
		if errors.Is(err, pgx.ErrNoRows) {
			return 0, 0, fmt.Errorf("the database already has %d nodes, which is the limit", model.NodeSlots)
		}
		if !errors.Is(err, store.ErrRace) {
			return id, slot, err
		}
	}
}

// Renew extends a node's lease, and returns the nodes that take lanes. An expired
// lease can be renewed for as long as nobody has evicted it, since only eviction frees its lanes.
func (db *DB) Renew(ctx context.Context, id NodeID, lease time.Duration, leaving bool) ([]NodeID, error) {
	var members []NodeID
	err := db.control.QueryRow(ctx, `
		UPDATE sealpost.nodes SET expires_at = clock_timestamp() + $2::interval, leaving = $3 WHERE id = $1
		RETURNING ARRAY(SELECT id FROM sealpost.nodes WHERE NOT leaving ORDER BY id)`, id, lease, leaving).Scan(&members)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, ErrEvicted
	}
	return members, classify(err)
}

// EvictExpired removes the nodes whose leases have run out, which frees their lanes, and returns their names.
func (db *DB) EvictExpired(ctx context.Context) ([]string, error) {
	return list[string](ctx, db, `DELETE FROM sealpost.nodes WHERE expires_at < clock_timestamp() RETURNING name`)
}

// Leave removes a node and frees its lanes.
func (db *DB) Leave(ctx context.Context, id NodeID) error {
	_, err := db.control.Exec(ctx, `DELETE FROM sealpost.nodes WHERE id = $1`, id)
	return classify(err)
}

// Claim leases those of the lanes that are free, and returns those that the node now holds.
// That includes any it claimed before without hearing the answer.
func (db *DB) Claim(ctx context.Context, id NodeID, endpoints []model.EndpointKey) ([]model.EndpointKey, error) {
	return list[model.EndpointKey](ctx, db, `
		WITH claimed AS (
			INSERT INTO sealpost.leases (endpoint, node) SELECT endpoint, $1 FROM unnest($2::bigint[]) AS endpoint ORDER BY 1
			ON CONFLICT DO NOTHING RETURNING endpoint
		)
		SELECT endpoint FROM claimed UNION ALL SELECT endpoint FROM sealpost.leases WHERE node = $1 AND endpoint = ANY($2)`, id, endpoints)
}

// Release frees lanes that the node holds.
func (db *DB) Release(ctx context.Context, id NodeID, endpoints []model.EndpointKey) error {
	_, err := db.control.Exec(ctx, `DELETE FROM sealpost.leases WHERE node = $1 AND endpoint = ANY($2)`, id, endpoints)
	return classify(err)
}

// Leases returns the lanes that the database has down as the node's.
func (db *DB) Leases(ctx context.Context, id NodeID) ([]model.EndpointKey, error) {
	return list[model.EndpointKey](ctx, db, `SELECT endpoint FROM sealpost.leases WHERE node = $1`, id)
}

// News is what a node has to act on.
type News struct {
	Revision model.Revision
	Woken    []model.EndpointKey // its lanes that were given work
	Outbox   bool                // rows are waiting
}

// Poll takes the node's wake-ups, and drops those for lanes that nobody holds: whoever claims one reads it first.
func (db *DB) Poll(ctx context.Context, id NodeID) (news News, err error) {
	err = db.control.QueryRow(ctx, `
		WITH taken AS (
			DELETE FROM sealpost.wakeups w
			WHERE coalesce((SELECT node FROM sealpost.leases WHERE endpoint = w.endpoint), $1) = $1 RETURNING endpoint
		)
		SELECT revision, ARRAY(SELECT DISTINCT endpoint FROM taken),
			(SELECT seq FROM sealpost.outbox WHERE problem IS NULL ORDER BY seq LIMIT 1) IS NOT NULL
		FROM sealpost.meta`, id).Scan(&news.Revision, &news.Woken, &news.Outbox)
	return news, classify(err)
}

func list[T any](ctx context.Context, db *DB, sql string, args ...any) ([]T, error) {
	rows, err := db.control.Query(ctx, sql, args...)
	if err != nil {
		return nil, classify(err)
	}
	items, err := pgx.CollectRows(rows, pgx.RowTo[T])
	return items, classify(err)
}
