package store

import (
	"context"

	"github.com/sealpost/sealpost/internal/model"
)

// Changes is the configuration that changed after some revision, deletions included.
type Changes struct {
	Revision   model.Revision // complete up to here; rows may be newer still
	Endpoints  []*model.Endpoint
	Sources    []*model.Source
	Keys       []*model.APIKey
	Tenants    []*model.Tenant
	EventTypes []*model.EventType
	Profiles   []*model.CustomProfile
}

// ConfigTx is a change of configuration. Only one runs at a time on the whole
// database, so a rule that it checks, such as a limit, still holds when it commits.
type ConfigTx struct {
	*Tx
	// Revision is this change's. It also serves as the key of what it creates.
	Revision model.Revision
}

// Configure runs change as the next revision.
func (s *Store) Configure(ctx context.Context, change func(*ConfigTx) error) error {
	return s.Write(ctx, func(tx *Tx) error {
		revision, err := one(ctx, tx, scanValue[model.Revision], `UPDATE sealpost.meta SET revision = revision + 1 RETURNING revision`)
		if err != nil {
			return err
		}
		return change(&ConfigTx{Tx: tx, Revision: revision})
	})
}

// LatestRevision returns the revision of the last change of configuration.
func (r *Reader) LatestRevision(ctx context.Context) (model.Revision, error) {
	return one(ctx, r.db, scanValue[model.Revision], `SELECT revision FROM sealpost.meta`)
}

// ChangesBetween reads what changed after since. upTo must be a revision that has committed.
// Rows are read before those they refer to, so that none arrives without its tenant or profile.
func (r *Reader) ChangesBetween(ctx context.Context, since, upTo model.Revision) (*Changes, error) {
	changes := &Changes{Revision: upTo}
	var err error
	if changes.Endpoints, err = r.endpointsSince(ctx, since); err != nil {
		return nil, err
	}
	if changes.Sources, err = r.sourcesSince(ctx, since); err != nil {
		return nil, err
	}
	if changes.Keys, err = r.keysSince(ctx, since); err != nil {
		return nil, err
	}
	if changes.Tenants, err = r.tenantsSince(ctx, since); err != nil {
		return nil, err
	}
	if changes.EventTypes, err = r.eventTypesSince(ctx, since); err != nil {
		return nil, err
	}
	if changes.Profiles, err = r.profilesSince(ctx, since); err != nil {
		return nil, err
	}
	return changes, nil
}

// Touch makes a transaction write without changing anything that is read, to find out whether the disk takes writes.
func (tx *Tx) Touch(ctx context.Context) error {
	_, err := tx.Exec(ctx, `UPDATE sealpost.meta SET probes = probes + 1`)
	return err
}
