package store

import (
	"context"

	"github.com/sealpost/sealpost/internal/model"
)

// SaveEventType creates or replaces an entry of the catalogue.
func (tx *ConfigTx) SaveEventType(ctx context.Context, t *model.EventType) error {
	_, err := tx.Exec(ctx, `
		INSERT INTO sealpost.event_types (name, description, version, json_schema, example, updated_at, deleted, revision)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		ON CONFLICT (name) DO UPDATE SET description = $2, version = $3, json_schema = $4, example = $5, updated_at = $6,
			deleted = $7, revision = $8`,
		t.Name, t.Description, t.Version, t.Schema, t.Example, Micros(t.UpdatedAt), t.Deleted, tx.Revision)
	return err
}

func (r *Reader) eventTypesSince(ctx context.Context, since model.Revision) ([]*model.EventType, error) {
	return collect(ctx, r.db, func(row Row) (*model.EventType, error) {
		t := new(model.EventType)
		return t, row.Scan(&t.Name, &t.Description, &t.Version, &t.Schema, &t.Example, timeAt{&t.UpdatedAt}, &t.Deleted)
	}, `SELECT name, description, version, json_schema, example, updated_at, deleted FROM sealpost.event_types WHERE revision > $1`, since)
}

// SaveProfile creates or replaces a custom profile.
func (tx *ConfigTx) SaveProfile(ctx context.Context, p *model.CustomProfile) error {
	_, err := tx.Exec(ctx, `
		INSERT INTO sealpost.profiles (name, definition, deleted, revision) VALUES ($1, $2, $3, $4)
		ON CONFLICT (name) DO UPDATE SET definition = $2, deleted = $3, revision = $4`,
		p.Name, p.Definition, p.Deleted, tx.Revision)
	return err
}

func (r *Reader) profilesSince(ctx context.Context, since model.Revision) ([]*model.CustomProfile, error) {
	return collect(ctx, r.db, func(row Row) (*model.CustomProfile, error) {
		p := new(model.CustomProfile)
		return p, row.Scan(&p.Name, &p.Definition, &p.Deleted)
	}, `SELECT name, definition, deleted FROM sealpost.profiles WHERE revision > $1`, since)
}
