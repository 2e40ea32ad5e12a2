// Package assert has the comparisons that the suites share. They mark a test as failed and let it go on.
package assert

import (
	"strings"
	"testing"
)

// Equal compares two values.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// Contains looks for a part of a text.
func Contains(t testing.TB, what, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%s lacks %q: %.900s", what, want, got)
	}
}
