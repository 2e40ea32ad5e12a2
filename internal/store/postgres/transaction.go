package postgres

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/store"
)

// The idle timeout frees the locks of a frozen node before its lanes move.
// An acknowledged event must be on disk even where the server's default says otherwise.
const beginQuery = `SELECT revision, clock_timestamp(), set_config('idle_in_transaction_session_timeout', '5s', true),
	set_config('application_name', '` + writerName + `', true),
	CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END,
	` + plannerSettings + ` FROM sealpost.meta WHERE only_row = 1`

const writerName = "sealpost writing"

// EndAbandoned ends the transactions of nodes that froze or vanished in the middle of a message.
// No timeout of PostgreSQL 15 covers that, and their locks would block the other nodes for hours.
func (db *DB) EndAbandoned(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	_, err := db.pool.Exec(ctx, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE datname = current_database() AND usename = current_user AND application_name = $1
		AND wait_event IN ('ClientRead', 'ClientWrite') AND query_start < clock_timestamp() - interval '6s'`, writerName)
	return classify(err)
}

// transaction sends statements whose results nobody needs along with the next one that has to wait.
type transaction struct {
	db       *DB
	conn     *pgxpool.Conn
	deferred *pgx.Batch
	revision model.Revision
	began    time.Time
	signaled bool
}

// Begin takes one round trip, which also reads the revision and the clock.
func (db *DB) Begin(ctx context.Context) (store.Transaction, error) {
	conn, err := db.acquire(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	tx := &transaction{db: db, conn: conn, deferred: new(pgx.Batch)}
	tx.deferred.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	tx.deferred.Queue(beginQuery).QueryRow(func(row pgx.Row) error {
		return row.Scan(&tx.revision, &tx.began, nil, nil, nil, nil, nil, nil, nil, nil, nil)
	})
	if err := tx.flush(ctx); err != nil {
		tx.Rollback()
		return nil, err
	}
	return tx, nil
}

func (tx *transaction) Began() (model.Revision, time.Time) { return tx.revision, tx.began }

func (tx *transaction) flush(ctx context.Context) error {
	batch := tx.deferred
	tx.deferred = new(pgx.Batch)
	return classify(tx.conn.SendBatch(ctx, batch).Close())
}

func (tx *transaction) Exec(ctx context.Context, sql string, args ...any) (affected int64, err error) {
	tx.deferred.Queue(sql, args...).Exec(func(tag pgconn.CommandTag) error {
		affected = tag.RowsAffected()
		return nil
	})
	err = tx.flush(ctx)
	return affected, err
}

func (tx *transaction) Query(ctx context.Context, sql string, args []any, each func(store.Row) error) error {
	queueQuery(tx.deferred, sql, args, each)
	return tx.flush(ctx)
}

func (tx *transaction) LockOrder(_ context.Context, endpoints []model.EndpointKey) error {
	if len(endpoints) > 0 {
		// In one order everywhere, so that two nodes cannot deadlock.
		tx.deferred.Queue(`SELECT pg_advisory_xact_lock('sealpost.deliveries'::regclass::oid::int, (key % 2147483647)::int)
			FROM unnest($1::bigint[]) AS key`, slices.Sorted(slices.Values(endpoints)))
	}
	return nil
}

func (tx *transaction) Signal(_ context.Context, endpoints []model.EndpointKey) error {
	if len(endpoints) > 0 {
		tx.deferred.Queue(`INSERT INTO sealpost.wakeups SELECT unnest($1::bigint[])`, endpoints)
		tx.signaled = true
	}
	return nil
}

func (tx *transaction) Commit(ctx context.Context) error {
	tx.deferred.Queue(`COMMIT`).Exec(func(tag pgconn.CommandTag) error {
		if tag.String() != "COMMIT" {
			return rowError{pgx.ErrTxCommitRollback}
		}
		return nil
	})
	if err := tx.flush(ctx); err != nil {
		return err
	}
	if tx.signaled {
		tx.db.Announce()
	}
	return nil
}

func (tx *transaction) Rollback() {
	if conn := tx.conn.Conn().PgConn(); !conn.IsClosed() && conn.TxStatus() != 'I' {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = conn.Exec(ctx, `ROLLBACK`).Close() // if this fails, the pool closes the connection
	}
	tx.conn.Release()
}
