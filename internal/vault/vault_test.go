package vault

import (
	"bytes"
	"errors"
	"strings"
	"testing"
)

func TestASecretOpensOnlyWholeForItsKeyAndOwner(t *testing.T) {
	if _, err := New(strings.Repeat("k", 31)); err == nil {
		t.Error("a short master key was accepted")
	}
	right, _ := New(strings.Repeat("k", 32))
	wrong, _ := New(strings.Repeat("K", 32))
	secret := []byte("a signing key")
	sealed := right.Seal(secret, "endpoint 1")
	if opened, err := right.Open(sealed, "endpoint 1"); err != nil || !bytes.Equal(opened, secret) || bytes.Contains(sealed, secret) {
		t.Errorf("sealed as %q, opened as %q: %v", sealed, opened, err)
	}
	refused := func(what string, v *Vault, sealed []byte, owner string) {
		if _, err := v.Open(sealed, owner); !errors.Is(err, ErrWrongKey) {
			t.Errorf("%s: %v", what, err)
		}
	}
	refused("another key", wrong, sealed, "endpoint 1")
	refused("another owner", right, sealed, "endpoint 2")
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		refused("a changed byte", right, changed, "endpoint 1")
		refused("cut short", right, sealed[:i], "endpoint 1")
	}
}
