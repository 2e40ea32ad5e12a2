package store

import (
	"context"
	"errors"
	"time"

	"github.com/sealpost/sealpost/internal/model"
)

// A dialect wraps its errors in these where it can tell.
var (
	// ErrUnavailable means that the database cannot be reached or written for now, whatever the statement.
	ErrUnavailable = errors.New("the database is unavailable")
	// ErrRace means that another transaction won, and that this one may succeed if run again.
	ErrRace = errors.New("another transaction got there first")
)

// ErrNotFound is returned by a read of one row that is not there.
var ErrNotFound = errors.New("not found")

// Row is one row of a result.
type Row interface{ Scan(dest ...any) error }

// Querier runs SQL written in PostgreSQL's spelling. The SQLite dialect translates the few constructs that differ.
type Querier interface {
	Query(ctx context.Context, sql string, args []any, each func(Row) error) error
}

// Dialect is a database. It holds only what differs between them.
type Dialect interface {
	Querier
	Begin(ctx context.Context) (Transaction, error)
	// Shared reports whether several nodes can use the database, which then also has an outbox.
	Shared() bool
	Close() error
}

// Transaction is a durable write. The inserts may be deferred until the next
// statement or the commit, and their errors with them.
type Transaction interface {
	Querier
	Exec(ctx context.Context, sql string, args ...any) (affected int64, err error)

	// Began returns the configuration's revision and the database's clock at the start.
	Began() (model.Revision, time.Time)
	InsertEvents(ctx context.Context, events []*model.Event) error
	InsertDeliveries(ctx context.Context, deliveries []model.Delivery) error
	// ApplyResults records each result whose delivery is still at that attempt, and sets Applied.
	ApplyResults(ctx context.Context, results []*model.Result) error
	// AdvanceObjects is MarkStale for events of which no two are about the same object.
	AdvanceObjects(ctx context.Context, events []*model.Event) error
	// LockOrder serialises transactions that move these endpoints' ordered queues.
	LockOrder(ctx context.Context, endpoints []model.EndpointKey) error
	// Signal tells whichever nodes hold these lanes that they have work.
	Signal(ctx context.Context, endpoints []model.EndpointKey) error

	Commit(ctx context.Context) error
	Rollback()
}

// Micros is a time as it is stored. The zero time is NULL.
func Micros(t time.Time) *int64 {
	if t.IsZero() {
		return nil
	}
	return new(t.UnixMicro())
}
