package service

import (
	"context"
	"crypto/subtle"
	"net/netip"
	"strings"

	"github.com/sealpost/sealpost/internal/model"
)

// Principal is who is calling: the operator, one tenant or, as the zero value, nobody.
type Principal struct {
	operator bool
	tenant   model.TenantKey
	tenantID string
	key      model.TokenHash
}

// IsOperator reports whether the caller may do everything.
func (p Principal) IsOperator() bool { return p.operator }

// TenantID returns the one tenant that the caller is limited to, or "" for the operator.
func (p Principal) TenantID() string { return p.tenantID }

// RequireOperator refuses anyone else.
func (p Principal) RequireOperator() error {
	if !p.operator {
		return Errorf(CodeForbidden, "this needs the operator's key; a tenant's key reaches only its own endpoints and history")
	}
	return nil
}

// Authenticate finds whose API key this is. Only failures count against the
// caller's address, so no number of them locks a valid key out.
func (s *Service) Authenticate(ctx context.Context, key string, from netip.Addr) (Principal, error) {
	key = strings.Trim(key, " \t\r\n\"'")
	hash := model.HashToken(key)
	if p, ok := s.keyHolder(hash); ok {
		return p, nil
	}
	if !s.authFailures.allow(network(from)) {
		return Principal{}, errTooManyFailures()
	}
	if key == "" {
		return Principal{}, Errorf(CodeUnauthorized, "no API key was given; send the header Authorization: Bearer KEY")
	}
	if err := s.c.Registry.Sync(ctx); err != nil { // it may be a moment old
		return Principal{}, err
	}
	if p, ok := s.keyHolder(hash); ok {
		return p, nil
	}
	return Principal{}, Errorf(CodeUnauthorized, "the API key is unknown or has been revoked; check it, or make a new one")
}

func errTooManyFailures() error {
	return Errorf(CodeRateLimited, "too many requests from this address failed; check the key or link, and try again in a moment")
}

func (s *Service) keyHolder(hash model.TokenHash) (Principal, bool) {
	if s.c.OperatorKey != "" && subtle.ConstantTimeCompare(hash[:], s.operatorKey[:]) == 1 {
		return Principal{operator: true, key: hash}, true
	}
	if key := s.c.Registry.Key(hash); key != nil {
		return s.principalFor(key.Tenant, hash)
	}
	return Principal{}, false
}

func (s *Service) principalFor(tenant model.TenantKey, key model.TokenHash) (Principal, bool) {
	if tenant == 0 {
		return Principal{operator: true, key: key}, true
	}
	if t := s.c.Registry.TenantByKey(tenant); t != nil && !t.Deleted {
		return Principal{tenant: tenant, tenantID: t.ID, key: key}, true
	}
	return Principal{}, false
}

// network is what failures are counted by. One IPv6 customer has a whole /64 (RFC 6177).
func network(addr netip.Addr) string {
	if prefix, err := addr.Prefix(64); err == nil {
		return prefix.String()
	}
	return addr.String()
}

// Scope is one tenant, as one caller may use it. Everything that belongs to a tenant is reached through one.
type Scope struct {
	s      *Service
	caller Principal
	tenant *model.Tenant
}

// Scope admits the caller to a tenant. It first brings in other nodes' changes, so a caller reads its own writes anywhere.
func (s *Service) Scope(ctx context.Context, caller Principal, tenantID string) (*Scope, error) {
	if err := s.c.Registry.Sync(ctx); err != nil {
		return nil, err
	}
	tenant := s.c.Registry.Tenant(tenantID)
	// The same answer whether or not it exists, so that ids cannot be probed.
	if !caller.operator && (tenant == nil || tenant.Key != caller.tenant) {
		return nil, Errorf(CodeForbidden, "this key or link is for another tenant")
	}
	if tenant == nil {
		return nil, Errorf(CodeNotFound, "there is no tenant %.100q; create it with POST /v1/tenants", tenantID)
	}
	return &Scope{s: s, caller: caller, tenant: tenant}, nil
}

// asOperator admits only the operator, and brings in other nodes' changes.
func (s *Service) asOperator(ctx context.Context, caller Principal) error {
	if err := caller.RequireOperator(); err != nil {
		return err
	}
	return s.c.Registry.Sync(ctx)
}
