package store

import (
	"context"

	"github.com/sealpost/sealpost/internal/model"
)

// SaveKey creates or revokes an API key.
func (tx *ConfigTx) SaveKey(ctx context.Context, k *model.APIKey) error {
	_, err := tx.Exec(ctx, `
		INSERT INTO sealpost.api_keys (id, tenant, hash, hint, description, created_at, revoked, revision)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		ON CONFLICT (id) DO UPDATE SET revoked = $7, revision = $8`,
		k.ID.String(), k.Tenant, k.Hash[:], k.Hint, k.Description, Micros(k.CreatedAt), k.Revoked, tx.Revision)
	return err
}

func (r *Reader) keysSince(ctx context.Context, since model.Revision) ([]*model.APIKey, error) {
	return collect(ctx, r.db, func(row Row) (*model.APIKey, error) {
		k := new(model.APIKey)
		var hash []byte
		err := row.Scan(&k.ID, &k.Tenant, &hash, &k.Hint, &k.Description, timeAt{&k.CreatedAt}, &k.Revoked)
		copy(k.Hash[:], hash)
		return k, err
	}, `SELECT id, tenant, hash, hint, description, created_at, revoked FROM sealpost.api_keys WHERE revision > $1`, since)
}

// AddSession stores a browser session or a portal link.
func (s *Store) AddSession(ctx context.Context, session *model.Session) error {
	_, err := s.exec(ctx, `INSERT INTO sealpost.sessions (hash, kind, tenant, issued_by, expires_at) VALUES ($1, $2, $3, $4, $5)`,
		session.Hash[:], session.Kind, session.Tenant, session.IssuedBy[:], Micros(session.ExpiresAt))
	return err
}

// Session returns a session of one kind, whether or not it has expired.
func (r *Reader) Session(ctx context.Context, kind model.SessionKind, hash model.TokenHash) (*model.Session, error) {
	return one(ctx, r.db, func(row Row) (*model.Session, error) {
		session := &model.Session{Hash: hash, Kind: kind}
		var issuedBy []byte
		err := row.Scan(&session.Tenant, &issuedBy, timeAt{&session.ExpiresAt})
		copy(session.IssuedBy[:], issuedBy)
		return session, err
	}, `SELECT tenant, issued_by, expires_at FROM sealpost.sessions WHERE hash = $1 AND kind = $2`, hash[:], kind)
}

// DeleteSession ends a session.
func (s *Store) DeleteSession(ctx context.Context, hash model.TokenHash) error {
	_, err := s.exec(ctx, `DELETE FROM sealpost.sessions WHERE hash = $1`, hash[:])
	return err
}

// DeleteTenantSessions ends a tenant's portal links and sessions.
func (s *Store) DeleteTenantSessions(ctx context.Context, tenant model.TenantKey) error {
	_, err := s.exec(ctx, `DELETE FROM sealpost.sessions WHERE tenant = $1`, tenant)
	return err
}
