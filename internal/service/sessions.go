package service

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/store"
)

// PortalPath starts a portal link; the token follows.
const PortalPath = "/portal/"

const (
	sessionLength  = 12 * time.Hour
	longestLink    = 30 * 24 * time.Hour
	defaultLinkAge = "1h"
)

// Session is a browser's sign-in. Token goes into its cookie.
type Session struct {
	Token     string
	ExpiresAt time.Time
	Principal Principal
}

// PortalLinkInput asks for a link to a tenant's portal.
type PortalLinkInput struct {
	ExpiresIn string `json:"expires_in,omitempty" doc:"How long the link and the sessions it opens last: 1h unless given, 30d at most."`
}

// PortalLink lets whoever has it manage one tenant's endpoints until it expires.
type PortalLink struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

// CreatePortalLink makes a link. It works more than once, because mail scanners open links before people do.
func (t *Scope) CreatePortalLink(ctx context.Context, in PortalLinkInput) (PortalLink, error) {
	if err := t.caller.RequireOperator(); err != nil {
		return PortalLink{}, err
	}
	age, err := parseDuration("expires_in", cmp.Or(in.ExpiresIn, defaultLinkAge), time.Millisecond, longestLink)
	if err != nil {
		return PortalLink{}, err
	}
	return t.s.createLink(ctx, Principal{tenant: t.tenant.Key, key: t.caller.key}, age)
}

// CreateDashboardLink makes a link like a portal's that signs the operator in. The demo prints one.
func (s *Service) CreateDashboardLink(ctx context.Context, caller Principal) (PortalLink, error) {
	if err := caller.RequireOperator(); err != nil {
		return PortalLink{}, err
	}
	return s.createLink(ctx, caller, sessionLength)
}

func (s *Service) createLink(ctx context.Context, holder Principal, age time.Duration) (PortalLink, error) {
	link, err := s.issue(ctx, model.PortalLink, holder, now().Add(age))
	return PortalLink{URL: s.c.PublicURL + PortalPath + link.Token, ExpiresAt: link.ExpiresAt}, err
}

// RevokePortalAccess ends all of the tenant's portal links and sessions.
func (t *Scope) RevokePortalAccess(ctx context.Context) error {
	if err := t.caller.RequireOperator(); err != nil {
		return err
	}
	return t.s.c.Store.DeleteTenantSessions(ctx, t.tenant.Key)
}

// SignIn opens a session for an API key: the operator's or a tenant's.
func (s *Service) SignIn(ctx context.Context, key string, from netip.Addr) (Session, error) {
	caller, err := s.Authenticate(ctx, key, from)
	if err != nil {
		return Session{}, err
	}
	return s.issue(ctx, model.BrowserSession, caller, now().Add(sessionLength))
}

// OpenPortalLink opens a session for a link's tenant, which ends with the link at the latest.
func (s *Service) OpenPortalLink(ctx context.Context, token string, from netip.Addr) (Session, error) {
	link, found, err := s.redeem(ctx, model.PortalLink, token)
	switch {
	case err != nil:
		return Session{}, err
	case !found && !s.authFailures.allow(network(from)):
		return Session{}, errTooManyFailures()
	case !found:
		return Session{}, Errorf(CodeUnauthorized, "this link has expired or is not complete; ask for a new one")
	}
	end := now().Add(sessionLength)
	if link.ExpiresAt.Before(end) {
		end = link.ExpiresAt
	}
	return s.issue(ctx, model.BrowserSession, link.Principal, end)
}

// Resume returns the session that a cookie's token stands for.
func (s *Service) Resume(ctx context.Context, token string) (Session, error) {
	session, found, err := s.redeem(ctx, model.BrowserSession, token)
	if err == nil && !found {
		err = Errorf(CodeUnauthorized, "the session has ended; sign in again")
	}
	return session, err
}

// SignOut ends a session on every node.
func (s *Service) SignOut(ctx context.Context, token string) error {
	return s.c.Store.DeleteSession(ctx, model.HashToken(token))
}

func (s *Service) issue(ctx context.Context, kind model.SessionKind, holder Principal, expiresAt time.Time) (Session, error) {
	token := model.NewToken("")
	err := s.c.Store.AddSession(ctx, &model.Session{
		Hash: model.HashToken(token), Kind: kind, Tenant: holder.tenant, IssuedBy: holder.key, ExpiresAt: expiresAt,
	})
	if err != nil {
		return Session{}, err
	}
	return Session{Token: token, ExpiresAt: expiresAt, Principal: holder}, nil
}

func (s *Service) redeem(ctx context.Context, kind model.SessionKind, token string) (_ Session, found bool, err error) {
	stored, err := s.c.Store.Session(ctx, kind, model.HashToken(token))
	if errors.Is(err, store.ErrNotFound) {
		return Session{}, false, nil
	}
	if err == nil {
		err = s.c.Registry.Sync(ctx)
	}
	if err != nil {
		return Session{}, false, err
	}
	_, issuerValid := s.keyHolder(stored.IssuedBy)
	holder, holderExists := s.principalFor(stored.Tenant, stored.IssuedBy)
	if !issuerValid || !holderExists || !stored.ExpiresAt.After(now()) {
		return Session{}, false, nil
	}
	return Session{Token: token, ExpiresAt: stored.ExpiresAt, Principal: holder}, true, nil
}
