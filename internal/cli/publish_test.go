package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/sealpost/sealpost/internal/model"
)

type batchedEvent struct {
	eventFields
	Data json.RawMessage `json:"data"`
}

// batchServer keeps the contract of the batch route, and fails on cue.
type batchServer struct {
	mu       sync.Mutex
	requests int
	events   []batchedEvent
	ids      map[string]string  // by idempotency key
	faults   map[int]batchFault // by request number, from 1
}

type batchFault struct {
	afterCommit bool
	status      int // 0 drops the connection
}

func startBatchServer(t *testing.T, faults map[int]batchFault) *batchServer {
	isolate(t)
	s := &batchServer{ids: map[string]string{}, faults: faults}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	t.Setenv("SEALPOST_URL", server.URL)
	t.Setenv("SEALPOST_API_KEY", "k")
	return s
}

func (s *batchServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests++
	var batch struct{ Events []batchedEvent }
	body, _ := io.ReadAll(r.Body)
	if r.RequestURI != "/v1/tenants/a%2Fb/events/batch" || r.Header.Get("Authorization") != "Bearer k" ||
		json.Unmarshal(body, &batch) != nil || len(body) > model.MaxBatchBytes || len(batch.Events) > model.MaxBatchEvents {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	fault, faulty := s.faults[s.requests]
	var ids []string
	for _, event := range batch.Events {
		if s.ids[event.IdempotencyKey] == "" && (!faulty || fault.afterCommit) {
			s.events = append(s.events, event)
			s.ids[event.IdempotencyKey] = fmt.Sprint("id", len(s.events))
		}
		ids = append(ids, s.ids[event.IdempotencyKey])
	}
	switch {
	case !faulty:
		w.WriteHeader(http.StatusAccepted)
		_ = json.NewEncoder(w).Encode(map[string]any{"ids": ids})
	case fault.status == 0:
		panic(http.ErrAbortHandler)
	default:
		w.WriteHeader(fault.status)
		fmt.Fprint(w, `{"success":false,"error":{"code":"CUE","message":"failed on cue","details":{"field":"events[2].data"}}}`)
	}
}

func (s *batchServer) expectData(t *testing.T, want ...string) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	var got []string
	for _, event := range s.events {
		got = append(got, string(event.Data))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %d events, want %d\n%.1000s", len(got), len(want), cmp.Diff(want, got))
	}
}

func publishArgs(args ...string) []string {
	return append([]string{"publish", "--tenant", "a/b", "--type", "paid"}, args...)
}

func numberedEvents(n int) (events []string) {
	for i := range n {
		events = append(events, fmt.Sprintf(`{"n":%d}`, i))
	}
	return events
}

func TestPublishReadsFilesAsPeopleSaveThem(t *testing.T) {
	const first, second, pretty = `{"z": 1.10, "id": 7615917337495251231, "s": "<a>&é"}`, `[1e2]`, "{\n  \"a\": [\n{}\n]\n}"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(first + "\r\n" + second + "\r\n")
	for content, want := range map[string][]string{
		first + "\n" + second: {first, second},
		"\uFEFF\r\n " + first + " \r\n\t\r\n" + second + "\r\n": {first, second},
		first + "\r" + second + "\r":                            {first, second},
		utf16:                                                   {first, second},
		first + "\n" + first:                                    {first, first},
		"\n" + pretty + "\n\n":                                  {pretty},
		strings.ReplaceAll(pretty, "\n", "\r\n"):                {pretty},
	} {
		for _, path := range []string{"-", fileWith(t, content)} {
			server := startBatchServer(t, nil)
			invoke(t, content, publishArgs(path)...).expect(t, exitDone, "Published "+eventCount(len(want)))
			server.expectData(t, want...)
		}
	}
}

func TestPublishChecksTheWholeFileFirst(t *testing.T) {
	server := startBatchServer(t, nil)
	many := strings.Repeat("{}\n", 1500)
	for content, want := range map[string]string{
		many + "\n{\"a\":1,}\n":       "line 1502 is not valid JSON",
		many + "{\"a\":\"Ren\xE9\"}":  "line 1501: byte 4510 (0xE9)",
		many + "\uFEFF{}":             "line 1501 has a byte-order mark",
		"{\"a\":1\n" + many:           "line 1 is not valid JSON",
		"{\n\"a\": 1,\n\"b\": tru\n}": "line 3 is not valid JSON",
		"{“a”:1}":                     "use plain quotes",
		"{\n}\n{\n}":                  "line 3 is not valid JSON: invalid character '{' after top-level value; put each",
		" \n":                         "it is empty",
		strings.Repeat("[", 65) + strings.Repeat("]", 65):    "more than 64 levels",
		"{}\n\"" + strings.Repeat("a", 1<<20-1) + "\"":       "line 2: the data is larger than the limit of 1 MiB",
		"{}\n\"" + strings.Repeat("a", 2<<20) + "\"":         "line 2: the data is larger",
		"[\n" + strings.Repeat("{\"a\":1},\n", 1<<18) + "1]": "line 1: the data is larger",
	} {
		invoke(t, content, publishArgs("-")...).expect(t, exitFailed, want, "Nothing was published")
	}
	invoke(t, many, publishArgs("--dry-run", "-")...).expect(t, exitDone, "1500 events")
	server.expectData(t)
}

func TestPublishKeepsWithinTheBatchLimits(t *testing.T) {
	largest := `"` + strings.Repeat("a", model.MaxDataBytes-2) + `"`
	events := append(numberedEvents(2000), slices.Repeat([]string{largest}, 8)...)
	server := startBatchServer(t, nil)
	got := invoke(t, strings.Join(events, "\n"), publishArgs("--json", "-")...).expect(t, exitDone)
	server.expectData(t, events...)
	if report := decoded[publishReport](t, got.stdout); report.Published != 2008 || report.IDs[2007] != "id2008" || server.requests != 4 {
		t.Errorf("published %d in %d requests", report.Published, server.requests)
	}
}

func TestPublishPassesItsFlagsOn(t *testing.T) {
	server := startBatchServer(t, nil)
	args := publishArgs("--mode", "test", "--occurred-at", "2024-02-01 12:30+02", "--event-version", "v2", "--topic", `"t"`,
		"--ordering-key", "o", "--idempotency-key", "run", "-")
	for range 2 {
		invoke(t, "{}", args...).expect(t, exitDone, "Published 1 event: id1")
	}
	if want := (eventFields{"paid", "test", "2024-02-01T10:30:00Z", "v2", `"t"`, "o", "run:1"}); server.events[0].eventFields != want {
		t.Errorf("got %+v", server.events[0].eventFields)
	}
}

func TestPublishRetriesWithoutDuplicates(t *testing.T) {
	events := numberedEvents(2500)
	server := startBatchServer(t, map[int]batchFault{1: {status: 429}, 3: {afterCommit: true}, 5: {afterCommit: true, status: 503}})
	invoke(t, strings.Join(events, "\n"), publishArgs("-")...).expect(t, exitDone, "Retrying", "Published 2500 events")
	server.expectData(t, events...)
}

func TestPublishSaysWhereItStoppedAndResumes(t *testing.T) {
	events := numberedEvents(2500)
	path := fileWith(t, "\n"+strings.Join(events, "\n"))
	for want, fault := range map[string]batchFault{
		"line 1004: failed on cue (CUE)\nPublished 1000 of 2500 events, up to line 1001.\n": {status: 422},
		"The next 1000, on lines 1002 to 2001, were sent with no clear answer":              {afterCommit: true},
	} {
		server := startBatchServer(t, map[int]batchFault{2: fault})
		stopped := invoke(t, "", publishArgs("--retry-for", "0s", path)...).expect(t, exitFailed, want)
		resume := strings.Fields(regexp.MustCompile(`--idempotency-key .*`).FindString(stopped.stderr))
		invoke(t, "", publishArgs(append(resume, path)...)...).expect(t, exitDone, "Published 1500 events")
		server.expectData(t, events...)
	}
}

func TestPublishToTheWrongServer(t *testing.T) {
	isolate(t)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") }))
	t.Setenv("SEALPOST_URL", strings.Replace(other.URL, "://", "://u:hunter2@", 1))
	t.Setenv("SEALPOST_API_KEY", "k")
	invoke(t, "{}", publishArgs("-")...).expect(t, exitFailed, "not as Sealpost does")
	other.Close()
	http.DefaultClient.CloseIdleConnections()
	if got := invoke(t, "{}", publishArgs("-")...).expect(t, exitFailed, "sealpost serve is running", "Nothing was published"); strings.Contains(got.stderr, "hunter2") {
		t.Error(got.stderr)
	}
}

func TestAnInterruptEndsAWaitForStandardInput(t *testing.T) {
	startBatchServer(t, nil)
	ctx, cancel := context.WithCancel(t.Context())
	stdin, typing := io.Pipe()
	defer typing.Close()
	go func() {
		fmt.Fprintln(typing, "{}")
		cancel()
	}()
	if status := run(ctx, publishArgs("-"), stdin, io.Discard, io.Discard); status != exitFailed {
		t.Errorf("status %d", status)
	}
}
