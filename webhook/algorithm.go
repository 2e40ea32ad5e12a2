package webhook

import (
	"crypto"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Algorithm is a way of signing.
type Algorithm string

// The algorithms that a profile can name.
const (
	HMACSHA256 Algorithm = "hmac-sha256"
	HMACSHA512 Algorithm = "hmac-sha512"
	HMACSHA1   Algorithm = "hmac-sha1"
	Ed25519    Algorithm = "ed25519"
	// RSASHA256 is RSASSA-PKCS1-v1_5 with SHA-256.
	RSASHA256 Algorithm = "rsa-sha256"
)

// Symmetric reports whether sender and receiver share one secret. Otherwise the
// receiver holds a public key.
func (a Algorithm) Symmetric() bool { return a.hmacHash() != nil }

// Verify reports whether signature, already decoded, is key's signature of
// signed. It looks at no header and no clock, so it is for finding out why a
// request failed; to accept one, use a [Verifier].
func (a Algorithm) Verify(key VerifyKey, signed, signature []byte) bool {
	return a.verifyAny(key.material(), signedString{body: signed}, [][]byte{signature})
}

func (a Algorithm) hmacHash() func() hash.Hash {
	switch a {
	case HMACSHA256:
		return sha256.New
	case HMACSHA512:
		return sha512.New
	case HMACSHA1:
		return sha1.New
	default:
		return nil
	}
}

// signedString is kept in three pieces so that hashing need not copy the body.
type signedString struct{ before, body, after []byte }

func (s signedString) sum(h hash.Hash) []byte {
	h.Write(s.before)
	h.Write(s.body)
	h.Write(s.after)
	return h.Sum(nil)
}

func (s signedString) join() []byte {
	if len(s.before)+len(s.after) == 0 {
		return s.body
	}
	return slices.Concat(s.before, s.body, s.after)
}

func (a Algorithm) sign(key *keyMaterial, s signedString) ([]byte, error) {
	switch {
	case a.Symmetric() && key.secret != nil:
		return s.sum(hmac.New(a.hmacHash(), key.secret)), nil
	case a == Ed25519 && key.edPrivate != nil:
		return ed25519.Sign(key.edPrivate, s.join()), nil
	case a == RSASHA256 && key.rsaPrivate != nil:
		return rsa.SignPKCS1v15(nil, key.rsaPrivate, crypto.SHA256, s.sum(sha256.New()))
	default:
		return nil, errKeyKind
	}
}

// canVerify is false for a zero key and for one of another kind.
func (a Algorithm) canVerify(key *keyMaterial) bool {
	return a.Symmetric() && key.secret != nil || a == Ed25519 && key.edPublic != nil || a == RSASHA256 && key.rsaPublic != nil
}

func (a Algorithm) verifyAny(key *keyMaterial, s signedString, signatures [][]byte) bool {
	switch {
	case !a.canVerify(key):
		return false
	case a == Ed25519:
		message := s.join()
		return slices.ContainsFunc(signatures, func(sig []byte) bool { return ed25519.Verify(key.edPublic, message, sig) })
	case a == RSASHA256:
		digest := s.sum(sha256.New())
		return slices.ContainsFunc(signatures, func(sig []byte) bool {
			return rsa.VerifyPKCS1v15(key.rsaPublic, crypto.SHA256, digest, sig) == nil
		})
	default:
		expected := s.sum(hmac.New(a.hmacHash(), key.secret))
		return slices.ContainsFunc(signatures, func(sig []byte) bool { return hmac.Equal(expected, sig) })
	}
}

// Encoding is a way of writing a signature or a key as text.
type Encoding string

const (
	// Hex is lower case.
	Hex Encoding = "hex"
	// Base64 is the standard alphabet, padded.
	Base64 Encoding = "base64"
	// Base64URL is the URL-safe alphabet, unpadded. It is for signatures only.
	Base64URL Encoding = "base64url"
	// Text is for a secret whose own UTF-8 bytes are the key.
	Text Encoding = "text"
	// PEM is for a public key, as a SubjectPublicKeyInfo.
	PEM Encoding = "pem"
)

func (e Encoding) append(dst, raw []byte) []byte {
	switch e {
	case Hex:
		return hex.AppendEncode(dst, raw)
	case Base64URL:
		return base64.RawURLEncoding.AppendEncode(dst, raw)
	default:
		return base64.StdEncoding.AppendEncode(dst, raw)
	}
}

// decodeSignature accepts only the one spelling that append produces, so that
// no altered header verifies.
func (e Encoding) decodeSignature(text string) ([]byte, bool) {
	var raw []byte
	var err error
	switch e {
	case Hex:
		raw, err = hex.DecodeString(text)
	case Base64URL:
		raw, err = base64.RawURLEncoding.DecodeString(text)
	default:
		raw, err = base64.StdEncoding.DecodeString(text)
	}
	return raw, err == nil && string(e.append(make([]byte, 0, 128), raw)) == text
}

// TimestampFormat is a way of writing the signed timestamp.
type TimestampFormat string

// The timestamp formats that a profile can name.
const (
	UnixSeconds      TimestampFormat = "unix"
	UnixMilliseconds TimestampFormat = "unix_ms"
	RFC3339          TimestampFormat = "rfc3339"
)

func (f TimestampFormat) format(t time.Time) string {
	switch f {
	case UnixSeconds:
		return strconv.FormatInt(t.Unix(), 10)
	case UnixMilliseconds:
		return strconv.FormatInt(t.UnixMilli(), 10)
	case RFC3339:
		return t.UTC().Format(time.RFC3339)
	default:
		return ""
	}
}

// Parse reads a timestamp of this format.
func (f TimestampFormat) Parse(text string) (t time.Time, ok bool) {
	if f == RFC3339 {
		t, err := time.Parse(time.RFC3339, text)
		return t, err == nil
	}
	// A leading zero could be taken from the end of the id or URL before it in a
	// signed string without delimiters. 50 bits keep time.Time from overflowing.
	n, err := strconv.ParseUint(text, 10, 50)
	switch {
	case err != nil || len(text) > 1 && strings.HasPrefix(text, "0"):
		return time.Time{}, false
	case f == UnixMilliseconds:
		return time.UnixMilli(int64(n)), true
	default:
		return time.Unix(int64(n), 0), true
	}
}
