package sqlite

import (
	"context"

	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/store"
)

// These run a prepared statement for each row: there is no round trip to save.
// OR FAIL spares SQLite a statement journal; any error rolls the whole transaction back anyway.

func (tx *transaction) InsertEvents(ctx context.Context, events []*model.Event) error {
	for _, e := range events {
		if _, err := tx.Exec(ctx, `
			INSERT OR FAIL INTO events (seq, nonce, tenant, source, type, mode, occurred_at, version, topic, ordering_key,
				idempotency_key, stale, terms, data)
			VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
			int64(e.Seq), e.Nonce, int64(e.Tenant), int64(e.Source), e.Type, string(e.Mode), store.Micros(e.OccurredAt),
			e.Version, e.Topic, e.OrderingKey, e.IdempotencyKey, e.Stale, e.Terms, e.Data); err != nil {
			return err
		}
	}
	return nil
}

func (tx *transaction) InsertDeliveries(ctx context.Context, deliveries []model.Delivery) error {
	for _, d := range deliveries {
		if _, err := tx.Exec(ctx, `
			INSERT OR FAIL INTO deliveries (event, endpoint, state, attempts, round_start, ordering_key, size)
			VALUES (?, ?, ?, 0, 0, ?, ?)`,
			int64(d.Event), int64(d.Endpoint), int64(d.State), d.OrderingKey, d.Size); err != nil {
			return err
		}
	}
	return nil
}

func (tx *transaction) ApplyResults(ctx context.Context, results []*model.Result) error {
	for _, r := range results {
		changed, err := tx.Exec(ctx, `
			UPDATE OR FAIL deliveries SET state = ?, due_at = ?, attempts = ?
			WHERE event = ? AND endpoint = ? AND attempts = ? AND +state BETWEEN 4 AND 5`,
			int64(r.NextState), store.Micros(r.NextDueAt), r.NextAttempts(), int64(r.Event), int64(r.Endpoint), r.Attempts)
		if err != nil {
			return err
		}
		r.Applied = changed > 0
		if a := r.Attempt; r.Applied && a != nil {
			if _, err := tx.Exec(ctx, `
				INSERT OR FAIL INTO attempts (event, endpoint, number, at, duration, status_code, error, response, request)
				VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
				int64(r.Event), int64(r.Endpoint), r.NextAttempts(), a.At.UnixMicro(), a.Duration.Microseconds(),
				a.StatusCode, a.Error, a.ResponseBody, a.Request.Encode()); err != nil {
				return err
			}
		}
	}
	return nil
}

func (tx *transaction) AdvanceObjects(ctx context.Context, events []*model.Event) error {
	for _, e := range events {
		advanced, err := tx.Exec(ctx, `
			INSERT INTO source_objects (source, object_id, occurred_at, event) VALUES (?1, ?2, ?3, ?4)
			ON CONFLICT DO UPDATE SET occurred_at = ?3, event = ?4 WHERE occurred_at <= ?3`,
			int64(e.Source), e.ObjectID, e.OccurredAt.UnixMicro(), int64(e.Seq))
		if err != nil {
			return err
		}
		e.Stale = advanced == 0
	}
	return nil
}
