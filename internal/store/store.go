// Package store is Sealpost's SQL, written once for SQLite and PostgreSQL.
//
// Queue tables change faster than a planner's statistics, so queries leave it no
// choice: +column keeps a condition from picking an index, and (column + 0) is
// an expression that only the intended index has.
package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sealpost/sealpost/internal/vault"
)

// Reader has the queries that work both inside and outside a transaction.
type Reader struct {
	db    Querier
	vault *vault.Vault
}

// Store is an open database.
type Store struct {
	Reader
	dialect Dialect
}

// Tx is one atomic, durable change.
type Tx struct {
	Reader
	Transaction
}

// New wraps a migrated database. Endpoints and sources need Unlock first.
func New(dialect Dialect) *Store {
	return &Store{Reader: Reader{db: dialect}, dialect: dialect}
}

// Close closes the database.
func (s *Store) Close() error { return s.dialect.Close() }

// Shared reports whether other nodes may be using the database too.
func (s *Store) Shared() bool { return s.dialect.Shared() }

// Write runs change in a transaction, again if it loses a race with another node.
func (s *Store) Write(ctx context.Context, change func(*Tx) error) error {
	const tries = 5
	for try := 1; ; try++ {
		if err := s.writeOnce(ctx, change); !errors.Is(err, ErrRace) || try == tries {
			return err
		}
	}
}

func (s *Store) writeOnce(ctx context.Context, change func(*Tx) error) error {
	transaction, err := s.dialect.Begin(ctx)
	if err != nil {
		return err
	}
	defer transaction.Rollback()
	if err := change(&Tx{Reader: Reader{db: transaction, vault: s.vault}, Transaction: transaction}); err != nil {
		return err
	}
	return transaction.Commit(ctx)
}

// exec runs one statement as its own transaction.
func (s *Store) exec(ctx context.Context, sql string, args ...any) (affected int64, err error) {
	err = s.Write(ctx, func(tx *Tx) error {
		affected, err = tx.Exec(ctx, sql, args...)
		return err
	})
	return affected, err
}

// collect returns every row of a query.
func collect[T any](ctx context.Context, db Querier, scan func(Row) (T, error), sql string, args ...any) ([]T, error) {
	var items []T
	err := db.Query(ctx, sql, args, func(row Row) error {
		item, err := scan(row)
		items = append(items, item)
		return err
	})
	if err != nil {
		return nil, err
	}
	return items, nil
}

// one returns the first row of a query, or ErrNotFound.
func one[T any](ctx context.Context, db Querier, scan func(Row) (T, error), sql string, args ...any) (item T, err error) {
	items, err := collect(ctx, db, scan, sql, args...)
	if err != nil {
		return item, err
	}
	if len(items) == 0 {
		return item, ErrNotFound
	}
	return items[0], nil
}

func scanValue[T any](row Row) (value T, err error) {
	err = row.Scan(&value)
	return value, err
}

// timeAt scans a stored time into t.
type timeAt struct{ t *time.Time }

func (at timeAt) Scan(value any) error {
	switch micros := value.(type) {
	case nil:
		*at.t = time.Time{}
	case int64:
		*at.t = time.UnixMicro(micros).UTC()
	default:
		return fmt.Errorf("a stored time is a %T", value)
	}
	return nil
}
