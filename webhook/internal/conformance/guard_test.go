package conformance

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	_ "github.com/ncruces/go-sqlite3/driver"

	"github.com/sealpost/sealpost/internal/testkit/testpg"
	"github.com/sealpost/sealpost/webhook"
)

type work = func(context.Context, *sql.Tx, *webhook.Event) error

func onEachDatabase(t *testing.T, test func(*testing.T, *sql.DB)) {
	sqlite := func(pragmas string) func(*testing.T) *sql.DB {
		return func(t *testing.T) *sql.DB {
			return must(sql.Open("sqlite3", "file:"+filepath.ToSlash(filepath.Join(t.TempDir(), "shop.db"))+"?_pragma="+pragmas))
		}
	}
	postgres := func(isolation string) func(*testing.T) *sql.DB {
		return func(t *testing.T) *sql.DB {
			config := must(pgx.ParseConfig(testpg.URL(t)))
			config.RuntimeParams["default_transaction_isolation"] = isolation
			return stdlib.OpenDB(*config)
		}
	}
	for name, open := range map[string]func(*testing.T) *sql.DB{
		"sqlite":                        sqlite("busy_timeout(10000)"),
		"sqlite without a busy timeout": sqlite("busy_timeout(0)&_pragma=journal_mode(wal)"),
		"postgres":                      postgres("read committed"),
		"postgres serializable":         postgres("serializable"),
	} {
		t.Run(name, func(t *testing.T) {
			db := open(t)
			t.Cleanup(func() { _ = db.Close() })
			must(db.Exec(`CREATE TABLE shipments (event_id TEXT NOT NULL)`))
			test(t, db)
		})
	}
}

func ship(ctx context.Context, tx *sql.Tx, event *webhook.Event) error {
	_, err := tx.ExecContext(ctx, `INSERT INTO shipments VALUES ($1)`, event.ID)
	return err
}

func shipments(t *testing.T, db *sql.DB) (count int) {
	if err := db.QueryRow(`SELECT count(*) FROM shipments`).Scan(&count); err != nil {
		t.Error(err)
	}
	return count
}

// serve returns a function that posts a copy of one signed event to a guarded
// handler, and gives the status. arrived is called as each copy comes in.
func serve(t *testing.T, db *sql.DB, arrived func(), do work) (post func() int) {
	p, m := must(webhook.Builtin("standard")), newMessage()
	key, body := must(p.GenerateKey()), p.Render(m)
	handler := must(webhook.NewVerifier(p.Name, key.Text())).Handler(must(webhook.NewGuard(t.Context(), db, "acme")).Once(do))
	handler.OnError = func(_ *http.Request, err error) { t.Logf("%.150s", err) }
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		arrived()
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return func() int {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL, bytes.NewReader(body)))
		request.Header = must(p.Sign(m, body, time.Now(), key))
		response, err := server.Client().Do(request)
		if err != nil {
			t.Error(err)
			return 0
		}
		defer response.Body.Close()
		return response.StatusCode
	}
}

func TestSimultaneousCopies(t *testing.T) {
	const copies = 12
	for name, failures := range map[string]int32{"the first succeeds": 0, "the first fails": 1} {
		t.Run(name, func(t *testing.T) {
			onEachDatabase(t, func(t *testing.T, db *sql.DB) {
				var arrivals, senders sync.WaitGroup
				var runs atomic.Int32
				arrivals.Add(copies)
				post := serve(t, db, arrivals.Done, func(ctx context.Context, tx *sql.Tx, event *webhook.Event) error {
					arrivals.Wait()
					if err := ship(ctx, tx, event); err != nil || runs.Add(1) > failures {
						return err
					}
					return errors.New("the warehouse is closed")
				})
				var accepted atomic.Int32
				for range copies {
					senders.Go(func() {
						if post() != http.StatusOK {
							return
						}
						accepted.Add(1)
						if n := shipments(t, db); n != 1 {
							t.Errorf("a copy got 200 with %d shipments committed", n)
						}
					})
				}
				senders.Wait()
				if runs.Load() != 1+failures || accepted.Load() != copies-failures {
					t.Errorf("%d runs and %d of %d copies accepted", runs.Load(), accepted.Load(), copies)
				}
			})
		})
	}
}

func TestWorkIsRetriedUntilItCommits(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db *sql.DB) {
		endings := []func(*sql.Tx) error{
			func(*sql.Tx) error { return errors.New("the warehouse is closed") },
			func(*sql.Tx) error { panic("index out of range") },
			(*sql.Tx).Rollback, // what a lost connection does to the transaction
			func(*sql.Tx) error { return nil },
		}
		var runs atomic.Int32
		post := serve(t, db, func() {}, func(ctx context.Context, tx *sql.Tx, event *webhook.Event) error {
			return errors.Join(ship(ctx, tx, event), endings[runs.Add(1)-1](tx))
		})
		statuses := []int{post(), post(), post(), post(), post()}
		if !slices.Equal(statuses, []int{500, 500, 500, 200, 200}) || runs.Load() != 4 || shipments(t, db) != 1 {
			t.Errorf("statuses %d after %d runs, with %d shipments", statuses, runs.Load(), shipments(t, db))
		}
	})
}

func TestGuardsStartTogetherAndKeepSendersApart(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db *sql.DB) {
		ctx, event := t.Context(), &webhook.Event{ID: "1"}
		deliver := func(source string) {
			guard, err := webhook.NewGuard(ctx, db, source)
			if err == nil {
				err = guard.Once(ship)(ctx, event)
			}
			if err != nil {
				t.Error(err)
			}
		}
		var starts sync.WaitGroup
		for _, source := range []string{"a", "b", "a", "b", "a", "b"} {
			starts.Go(func() { deliver(source) })
		}
		starts.Wait()
		if n := shipments(t, db); n != 2 {
			t.Fatalf("%d shipments for one id from two senders", n)
		}

		guard := must(webhook.NewGuard(ctx, db, "a"))
		recent, all := must(guard.Prune(ctx, time.Now().Add(-time.Hour))), must(guard.Prune(ctx, time.Now().Add(time.Hour)))
		deliver("a")
		deliver("b")
		if n := shipments(t, db); recent != 0 || all != 1 || n != 3 {
			t.Errorf("pruned %d and then %d, and a second delivery made it %d shipments", recent, all, n)
		}
	})
}
