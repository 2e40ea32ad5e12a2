// Package postgres is the store's dialect for any number of nodes.
//
// Nothing here relies on a session: no session locks, no search path, and named statements
// only on a direct connection. It therefore works behind a pooler in transaction mode.
package postgres

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/sealpost/sealpost/internal/store"
	"github.com/sealpost/sealpost/internal/wake"
)

//go:embed migrations/*.sql
var migrations embed.FS

const (
	defaultPoolSize = 10
	// reachTimeout bounds the wait for a server that neither answers nor refuses.
	reachTimeout = 3 * time.Second
	// queryTimeout ends a read on a connection that has gone silent.
	queryTimeout   = 30 * time.Second
	minimumVersion = 150000
	migrationLock  = 0x5ea1_9057

	// Every query is written for an index. These keep the planner to it when its
	// statistics lag behind a queue that fills or drains in seconds.
	plannerSettings = `set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
		set_config('enable_hashjoin', 'off', true), set_config('enable_mergejoin', 'off', true), set_config('jit', 'off', true),
		set_config('max_parallel_workers_per_gather', '0', true)`
)

// DB is an open PostgreSQL database.
type DB struct {
	pool *pgxpool.Pool
	// control carries heartbeats, which must not queue behind slow reads.
	control  *pgxpool.Pool
	signaled wake.Signal
}

// IsURL reports whether a --db value names a PostgreSQL server.
func IsURL(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

// Open connects and migrates.
func Open(ctx context.Context, url string) (*DB, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's message quotes the URL, and cannot find the password in a broken one.
		return nil, errors.New("the PostgreSQL URL or one of its parameters is invalid; " +
			"write postgres://user:password@host:5432/database, with special characters percent-encoded")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultPoolSize
	}
	if !strings.Contains(url, "default_query_exec_mode") {
		config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = reachTimeout
	}
	if config.ConnConfig.RuntimeParams["application_name"] == "" {
		config.ConnConfig.RuntimeParams["application_name"] = "sealpost"
	}
	if err := migrate(ctx, config.ConnConfig); err != nil {
		return nil, err
	}
	db := &DB{signaled: wake.New()}
	config.AfterConnect = prepare
	if db.pool, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, err
	}
	config = config.Copy()
	config.MaxConns, config.MinConns, config.AfterConnect = 2, 0, nil
	if db.control, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		db.pool.Close()
		return nil, err
	}
	return db, nil
}

// prepare spares the server parsing the statements of every commit, which is a third of its work. The others
// are planned afresh each time, because a plan made for an empty queue is ruinous for a full one.
func prepare(ctx context.Context, conn *pgx.Conn) error {
	direct, err := isDirect(ctx, conn)
	for _, statement := range []string{beginQuery, insertEvents, insertDeliveries} {
		if direct && err == nil {
			_, err = conn.Prepare(ctx, statement, statement)
		}
	}
	return err
}

// isDirect tells a server from a pooler, which makes up the process id that it announces.
func isDirect(ctx context.Context, conn *pgx.Conn) (direct bool, err error) {
	err = conn.QueryRow(ctx, `SELECT pg_backend_pid() = $1::bigint`, pgx.QueryExecModeExec, int64(conn.PgConn().PID())).Scan(&direct)
	return direct, err
}

// migrate holds a lock in an open transaction while a second connection migrates,
// so that nodes which start together migrate once.
func migrate(ctx context.Context, config *pgx.ConnConfig) error {
	db := stdlib.OpenDB(*config)
	defer db.Close()
	var version int
	if err := db.QueryRowContext(ctx, `SELECT current_setting('server_version_num')::int`).Scan(&version); err != nil {
		return fmt.Errorf("connect to PostgreSQL: %w", err)
	}
	if version < minimumVersion {
		return fmt.Errorf("this is PostgreSQL %d, and Sealpost needs 15 or later", version/10000)
	}
	lock, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Rollback() }()
	if _, err := lock.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, migrationLock); err != nil {
		return fmt.Errorf("wait for another node's migration: %w", err)
	}
	// IF NOT EXISTS would demand the right to create schemas even where this one was made for us.
	var exists bool
	err = db.QueryRowContext(ctx, `SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'sealpost')`).Scan(&exists)
	if err == nil && !exists {
		_, err = db.ExecContext(ctx, `CREATE SCHEMA sealpost`)
	}
	if err != nil {
		return fmt.Errorf("create the sealpost schema: %w; grant this role CREATE on the database, or create the schema with it as owner", err)
	}
	return store.Migrate(ctx, db, goose.DialectPostgres, "sealpost.migrations", migrations)
}

// Shared is true: any number of nodes may use the database.
func (*DB) Shared() bool { return true }

// Close closes every connection.
func (db *DB) Close() error {
	db.pool.Close()
	db.control.Close()
	return nil
}

// Query reads outside a transaction.
func (db *DB) Query(ctx context.Context, sql string, args []any, each func(store.Row) error) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	conn, err := db.acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	batch := new(pgx.Batch)
	batch.Queue(`SELECT ` + plannerSettings)
	queueQuery(batch, sql, args, each)
	return classify(conn.SendBatch(ctx, batch).Close())
}

func (db *DB) acquire(ctx context.Context) (*pgxpool.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	conn, err := db.pool.Acquire(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	}
	return conn, nil
}

// rowError marks an error of the caller's own, to tell it from a broken connection.
type rowError struct{ error }

func queueQuery(batch *pgx.Batch, sql string, args []any, each func(store.Row) error) {
	batch.Queue(sql, args...).Query(func(rows pgx.Rows) error {
		for rows.Next() {
			if err := each(rows); err != nil {
				return rowError{err}
			}
		}
		return rows.Err()
	})
}

// classify sorts errors by their SQLSTATE (PostgreSQL manual, appendix A).
func classify(err error) error {
	if err == nil {
		return nil
	}
	if own, ok := errors.AsType[rowError](err); ok {
		return own.error
	}
	if refusal, answered := errors.AsType[*pgconn.PgError](err); answered {
		switch class := refusal.Code[:2]; {
		case refusal.Code == "23505", class == "40": // unique violation; deadlock
			return fmt.Errorf("%w: %w", store.ErrRace, err)
		case class != "08" && class != "25" && class != "53" && class != "55" && class != "57" && class != "58":
			return err // not about the connection, a standby, resources, locks, shutdown or I/O
		}
	}
	return fmt.Errorf("%w: %w", store.ErrUnavailable, err)
}
