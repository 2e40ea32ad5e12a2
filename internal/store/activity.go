package store

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/model"
)

// ActivityKept is how far back the dashboard's charts can go.
const ActivityKept = 31 * 24 * time.Hour

// AddActivity adds a node's counts to the totals.
func (s *Store) AddActivity(ctx context.Context, counts []model.Activity) error {
	return s.Write(ctx, func(tx *Tx) error {
		for _, a := range counts {
			if _, err := tx.Exec(ctx, `INSERT INTO sealpost.activity AS a (minute, latency, succeeded, failed) VALUES ($1, $2, $3, $4)
				ON CONFLICT (minute, latency) DO UPDATE SET succeeded = a.succeeded + $3, failed = a.failed + $4`,
				Micros(a.Minute), a.Latency.Microseconds(), a.Succeeded, a.Failed); err != nil {
				return err
			}
		}
		return nil
	})
}

// Activity returns the totals since a time, summed over steps, in order of time and latency.
func (r *Reader) Activity(ctx context.Context, since time.Time, step time.Duration) ([]model.Activity, error) {
	return collect(ctx, r.db, func(row Row) (a model.Activity, err error) {
		var micros int64
		err = row.Scan(timeAt{&a.Minute}, &micros, &a.Succeeded, &a.Failed)
		a.Latency = time.Duration(micros) * time.Microsecond
		return a, err
	}, `SELECT minute - (minute - $1) % $2, latency, CAST(sum(succeeded) AS bigint), CAST(sum(failed) AS bigint)
		FROM sealpost.activity WHERE minute >= $1 GROUP BY 1, 2 ORDER BY 1, 2`, Micros(since), step.Microseconds())
}
