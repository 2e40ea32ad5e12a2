// Package reference checks a delivery the way a merchant of each provider
// would. It is written from the providers' formats and shares no code or data
// with package webhook, so a mistake there cannot hide itself here.
package reference

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
)

// MainProfiles returns the names of the profiles that Sealpost is built to send.
func MainProfiles() []string {
	return []string{"standard", "standard-ed25519", "woldy", "weelay", "walletpay", "ping", "ping-callback", "waffy"}
}

// Verify checks a request's signature, timestamp, fixed headers, envelope and
// ids. It knows the main profiles and walletpay-rsa, and reports every fault it finds.
func Verify(profile, verifyKey string, header http.Header, body []byte, now time.Time) error {
	formats := map[string]func(*request){
		"standard":         standard,
		"standard-ed25519": standardEd25519,
		"woldy":            woldy,
		"weelay":           weelay,
		"walletpay":        walletpay,
		"walletpay-rsa":    walletpayRSA,
		"ping":             ping,
		"ping-callback":    pingCallback,
		"waffy":            waffy,
	}
	check, ok := formats[profile]
	if !ok {
		return fmt.Errorf("no reference verifier for profile %q", profile)
	}
	r := &request{key: verifyKey, headers: header, body: body, now: now}
	r.fixedHeader("Content-Type", "application/json")
	r.expect(json.Valid(body), "the body is not JSON")
	check(r)
	return errors.Join(r.faults...)
}

var (
	anyUUID = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)
	uuidV4  = regexp.MustCompile(`^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`)
)

func standard(r *request) {
	r.listedHMAC("webhook-signature", standardMessage(r))
}

func standardEd25519(r *request) {
	message, key := standardMessage(r), r.prefixedKey("whpk_")
	r.expect(slices.ContainsFunc(strings.Split(r.header("webhook-signature"), " "), func(entry string) bool {
		signature, ok := strings.CutPrefix(entry, "v1a,")
		return ok && validEd25519(key, message, signature)
	}), "no v1a signature matches")
}

func standardMessage(r *request) string {
	fields := r.envelope("type", "timestamp", "data")
	r.text(fields, "type")
	r.rfc3339(fields, "timestamp")
	id := r.header("webhook-id")
	r.expect(!strings.Contains(id, "."), "webhook-id has a dot")
	return id + "." + r.timestamp("webhook-timestamp") + "." + string(r.body)
}

func woldy(r *request) {
	r.fixedHeader("X-Woldy-Signature-Version", "ed25519-v1")
	r.fixedHeader("User-Agent", "Woldy-Webhooks/1.0")
	id := r.header("X-Woldy-Event-ID")
	r.expect(anyUUID.MatchString(id), "X-Woldy-Event-ID is not a plain UUID")

	fields := r.envelope("id", "branch_id", "webhook_id", "type", "api_version", "created_at", "data")
	r.expect(woldyID(r, fields, "id", "wev_") == strings.ReplaceAll(id, "-", ""), "the body's id is not the header's UUID")
	woldyID(r, fields, "branch_id", "cb_")
	woldyID(r, fields, "webhook_id", "wh_")
	r.fixedHeader("X-Woldy-Event-Type", r.text(fields, "type"))
	r.text(fields, "api_version")
	var seconds int64
	r.expect(json.Unmarshal(fields["created_at"], &seconds) == nil && seconds > 0 && seconds < 1e11, "created_at is not a number of Unix seconds")

	message := r.timestamp("X-Woldy-Timestamp") + "." + id + "." + string(r.body)
	r.expect(validEd25519(r.prefixedKey(""), message, r.header("X-Woldy-Signature")), "the signature does not match")
}

// woldyID returns the id's UUID in hex.
func woldyID(r *request, fields envelope, name, prefix string) string {
	encoded, ok := strings.CutPrefix(r.text(fields, name), prefix)
	raw, err := base64.RawURLEncoding.DecodeString(encoded)
	r.expect(ok && err == nil && len(raw) == 16, "%s is not %s and a UUID in base64url", name, prefix)
	return fmt.Sprintf("%x", raw)
}

func weelay(r *request) {
	r.fixedHeader("User-Agent", "Weelay-Webhooks/1.0")
	r.header("X-Weelay-Delivery")
	fields := r.envelope("id", "event", "created_at", "data")
	r.text(fields, "id")
	r.fixedHeader("X-Weelay-Event", r.text(fields, "event"))
	r.rfc3339(fields, "created_at")
	ts := r.timestamp("X-Weelay-Timestamp")
	r.fixedHeader("X-Weelay-Signature", fmt.Sprintf("t=%s,v1=%x", ts, hmacSHA256([]byte(r.key), ts+"."+string(r.body))))
}

func walletpay(r *request) {
	r.text(r.envelope("event_type", "payload"), "event_type")
	r.listedHMAC("x-signature", r.header("x-id")+"."+r.timestamp("x-timestamp")+"."+string(r.body))
}

func walletpayRSA(r *request) {
	r.text(r.envelope("event_type", "payload"), "event_type")
	r.expect(validRSA(r.key, r.body, r.header("x-signature")), "the signature does not match")
}

func ping(r *request) {
	fields := r.envelope("id", "type", "version", "tenant_id", "topic", "occurred_at", "payload")
	r.expect(uuidV4.MatchString(r.text(fields, "id")), "id is not a version 4 UUID")
	r.text(fields, "type")
	r.text(fields, "version")
	if string(fields["tenant_id"]) != "null" {
		r.expect(uuidV4.MatchString(r.text(fields, "tenant_id")), "tenant_id is not a version 4 UUID")
	}
	if string(fields["topic"]) != "null" {
		r.text(fields, "topic")
	}
	r.rfc3339(fields, "occurred_at")
	pingCallback(r)
}

func pingCallback(r *request) {
	r.expect(validEd25519(r.prefixedKey(""), string(r.body), r.header("x-ping-signature")), "the signature does not match")
}

func waffy(r *request) {
	r.header("Waffy-Event-Id")
	r.fixedHeader("Waffy-Signature", fmt.Sprintf("sha256=%x", hmacSHA256([]byte(r.key), string(r.body))))
}
