package model

import (
	"crypto/rand"
	"crypto/sha256"
	"time"

	"github.com/google/uuid"
)

// TokenHash is all that is stored of an API key, a session or a portal link.
// Generated tokens carry 130 random bits, so a slow hash would add nothing.
type TokenHash [sha256.Size]byte

// HashToken returns the stored form of a token.
func HashToken(token string) TokenHash { return sha256.Sum256([]byte(token)) }

// NewToken returns a random token that starts with prefix.
func NewToken(prefix string) string { return prefix + rand.Text() }

// APIKey is a bearer key: the operator's if Tenant is zero, else that tenant's.
type APIKey struct {
	ID          uuid.UUID
	Tenant      TenantKey
	Hash        TokenHash
	Hint        string // its last characters, to tell keys apart
	Description string
	CreatedAt   time.Time
	Revoked     bool
}

// NewAPIKey returns a key and the only copy of its text.
func NewAPIKey(tenant TenantKey, description string, now time.Time) (*APIKey, string) {
	prefix := "sp_tenant_"
	if tenant == 0 {
		prefix = "sp_operator_"
	}
	token := NewToken(prefix)
	return &APIKey{
		ID: uuid.New(), Tenant: tenant, Hash: HashToken(token), Hint: token[len(token)-4:],
		Description: description, CreatedAt: now,
	}, token
}

// SessionKind keeps a portal link's token from being used as a cookie, and the reverse.
type SessionKind string

// The kinds of Session.
const (
	PortalLink     SessionKind = "link"
	BrowserSession SessionKind = "browser"
	SentForm       SessionKind = "form" // lets nobody in; it marks a form as acted on, for as long as its session lasts
)

// Session lets a browser in until it expires.
type Session struct {
	Hash      TokenHash
	Kind      SessionKind
	Tenant    TenantKey // zero for the operator
	IssuedBy  TokenHash // the API key behind it; revoking that key ends the session
	ExpiresAt time.Time
}
