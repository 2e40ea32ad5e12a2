package service

import (
	"context"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/store"
)

// APIKeyInput describes a new API key.
type APIKeyInput struct {
	Description string `json:"description,omitempty"`
}

// APIKey is a bearer key.
type APIKey struct {
	ID          string    `json:"id"`
	Key         string    `json:"key,omitempty" doc:"Given once, at creation."`
	Hint        string    `json:"hint" doc:"The key's last characters."`
	Description string    `json:"description"`
	CreatedAt   time.Time `json:"created_at"`
}

func viewKey(k *model.APIKey) APIKey {
	return APIKey{ID: k.ID.String(), Hint: k.Hint, Description: k.Description, CreatedAt: k.CreatedAt}
}

// Keyring is the API keys of the operator or of one tenant. Only the operator manages either.
type Keyring struct {
	s      *Service
	caller Principal
	owner  model.TenantKey
}

// OperatorKeys returns the operator's stored keys.
func (s *Service) OperatorKeys(caller Principal) Keyring { return Keyring{s: s, caller: caller} }

// Keys returns the tenant's keys.
func (t *Scope) Keys() Keyring { return Keyring{s: t.s, caller: t.caller, owner: t.tenant.Key} }

// Create makes a key.
func (k Keyring) Create(ctx context.Context, in APIKeyInput) (APIKey, error) {
	if err := k.caller.RequireOperator(); err != nil {
		return APIKey{}, err
	}
	if err := checkLine("description", in.Description, maxNameBytes); err != nil {
		return APIKey{}, err
	}
	key, text := model.NewAPIKey(k.owner, in.Description, now())
	if err := k.s.c.Registry.Update(ctx, func(tx *store.ConfigTx) error { return tx.SaveKey(ctx, key) }); err != nil {
		return APIKey{}, err
	}
	view := viewKey(key)
	view.Key = text
	return view, nil
}

// List lists the keys, without their text.
func (k Keyring) List(ctx context.Context, q PageQuery) (Page[APIKey], error) {
	if err := k.s.asOperator(ctx, k.caller); err != nil {
		return Page[APIKey]{}, err
	}
	return paginate(k.s.c.Registry.Keys(k.owner), q,
		func(key *model.APIKey) position { return position{key.CreatedAt.UnixMicro(), key.ID.String()} }, viewKey)
}

// Revoke ends a key, with the sessions and portal links that came from it.
func (k Keyring) Revoke(ctx context.Context, id string) error {
	if err := k.caller.RequireOperator(); err != nil {
		return err
	}
	wanted, _ := model.ParseUUID(id)
	return k.s.c.Registry.Update(ctx, func(tx *store.ConfigTx) error {
		keys := k.s.c.Registry.Keys(k.owner)
		at := slices.IndexFunc(keys, func(key *model.APIKey) bool { return key.ID == wanted })
		if at < 0 {
			return notFound("key", id)
		}
		if k.owner == 0 && len(keys) == 1 && k.s.c.OperatorKey == "" {
			return Errorf(CodeConflict, "this is the operator's only key; create another first")
		}
		revoked := *keys[at]
		revoked.Revoked = true
		return tx.SaveKey(ctx, &revoked)
	})
}
