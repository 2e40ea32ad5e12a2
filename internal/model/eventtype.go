package model

import (
	"strings"
	"time"
)

// EventType is an entry of the catalogue.
type EventType struct {
	Name        string
	Description string
	Version     string
	Schema      []byte // JSON Schema; may be empty
	Example     []byte // may be empty
	UpdatedAt   time.Time
	Deleted     bool
}

// CustomProfile is a wire format added by the operator.
type CustomProfile struct {
	Name       string
	Definition []byte
	Deleted    bool
}

// TypeMatches reports whether a subscription covers an event type. "*" covers
// all, and "payment.*" every type below "payment", at any depth.
func TypeMatches(pattern, eventType string) bool {
	if pattern == "*" || pattern == eventType {
		return true
	}
	prefix, wildcard := strings.CutSuffix(pattern, "*")
	return wildcard && strings.HasSuffix(prefix, ".") && len(eventType) > len(prefix) && strings.HasPrefix(eventType, prefix)
}

// ValidType reports whether name can be an event's type. Types travel in
// headers and URLs, hence the small alphabet. sealpost.publish has the same rule.
func ValidType(name string) bool {
	if name == "" || len(name) > MaxLabelBytes {
		return false
	}
	for _, c := range []byte(name) {
		if !isTypeByte(c) {
			return false
		}
	}
	return true
}

// ValidSubscription reports whether pattern is a type, "*", or a prefix followed by ".*".
func ValidSubscription(pattern string) bool {
	return pattern == "*" || ValidType(strings.TrimSuffix(pattern, ".*"))
}

// ReceivedType makes a sender's type, which is never a reason to refuse its event, a valid one.
func ReceivedType(name string) string {
	if name == "" {
		return "unknown"
	}
	cleaned := []byte(name[:min(len(name), MaxLabelBytes)])
	for i, c := range cleaned {
		if !isTypeByte(c) {
			cleaned[i] = '_'
		}
	}
	return string(cleaned)
}

func isTypeByte(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' ||
		c == '.' || c == '_' || c == '-' || c == ':' || c == '/'
}
