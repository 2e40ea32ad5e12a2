package model

import (
	"bytes"
	"encoding/hex"
	"net/http"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"
	"pgregory.net/rapid"
)

func TestIDsAreVersion4UUIDsThatSortByTimeAndParseBack(t *testing.T) {
	refs := rapid.Custom(func(t *rapid.T) Ref {
		return Ref{Seq: Seq(rapid.Int64Min(0).Draw(t, "seq")), Nonce: rapid.Int64Range(0, nonceMask).Draw(t, "nonce")}
	})
	for seed := range 500 {
		ref, other := refs.Example(seed), refs.Example(seed+1)
		id, otherID := ref.UUID(), other.UUID()
		if id.Version() != 4 || id.Variant() != uuid.RFC4122 {
			t.Fatalf("%s is not a version 4 UUID", id)
		}
		if parsed, ok := ParseRef(id.String()); !ok || parsed != ref {
			t.Fatalf("%s parsed as %v, want %v", id, parsed, ref)
		}
		if ref.Seq < other.Seq && bytes.Compare(id[:], otherID[:]) >= 0 {
			t.Fatalf("%s should sort before %s", id, otherID)
		}
	}
}

// Stored events and the ids that merchants hold depend on these exact values.
func TestStoredFormsDoNotChange(t *testing.T) {
	at := time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC)
	ref := Ref{Seq: NewSeq(at.UnixMicro(), 5), Nonce: 0x123456789abcdef}
	if got := ref.UUID().String(); got != "6475ef64-cf34-4600-a923-456789abcdef" || !ref.Seq.Time().Equal(at) {
		t.Errorf("id %s at %s", got, ref.Seq.Time())
	}
	if got := hex.EncodeToString(SearchTerm("0xORD_7")); got != "0033bb" {
		t.Errorf("search term %s", got)
	}
}

func TestTimesBeyondTheKeysRangeAreClamped(t *testing.T) {
	if SeqAt(time.Time{}) != 0 || SeqAt(time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)) != MaxSeq {
		t.Error("a far time wrapped around")
	}
}

func TestASentRequestIsReadBackWholeOrNotAtAll(t *testing.T) {
	request := SentRequest{URL: "https://shop.example/in", Before: []byte(`{"data":`), After: []byte("}"), Header: http.Header{"A": {"1", ""}}}
	encoded := request.Encode()
	decoded, err := DecodeSentRequest(encoded)
	if diff := cmp.Diff(request, decoded); err != nil || diff != "" {
		t.Errorf("error %v, difference %s", err, diff)
	}
	for _, cut := range []int{0, 5, len(encoded) - 1, len(encoded) - 2} {
		if _, err := DecodeSentRequest(encoded[:cut]); err == nil {
			t.Errorf("cut at %d, it was read without an error", cut)
		}
	}
}

func TestAReceivedTypeIsAlwaysValid(t *testing.T) {
	for seed := range 300 {
		if name := rapid.StringN(0, 400, -1).Example(seed); !ValidType(ReceivedType(name)) {
			t.Fatalf("%q became %q", name, ReceivedType(name))
		}
	}
	if got := ReceivedType("charge:created/v2"); got != "charge:created/v2" {
		t.Errorf("a valid type became %q", got)
	}
}
