//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit/apitest"
	"github.com/sealpost/sealpost/internal/testkit/assert"
)

var knownKeys = []string{"SEALPOST_API_KEY=" + apiKey, "SEALPOST_MASTER_KEY=" + masterKey}

// server is a process of `sealpost serve`, and a client with the operator's key.
type server struct {
	*process
	apitest.Client
}

// serveCommand listens on a free port, so that tests never meet.
func serveCommand(dir string, env []string, flags ...string) *exec.Cmd {
	return sealpost(dir, env, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)
}

// serve starts a server with known keys that may send to loopback.
func serve(t *testing.T, dir string, flags ...string) *server {
	t.Helper()
	return listening(spawn(t, serveCommand(dir, knownKeys, append(flags, "--dev")...)))
}

// listening waits until a process takes requests.
func listening(p *process) *server {
	p.t.Helper()
	url := p.awaitLog(`listening\W+url\W+(https?://[\d.:]+)[" ]`)[1]
	return &server{p, apitest.Client{T: p.t, URL: url, Key: apiKey}}
}

func (s *server) address() string { return strings.TrimPrefix(s.URL, "http://") }

// stop shuts the server down as a service manager does.
func (s *server) stop() {
	s.t.Helper()
	s.signal(syscall.SIGTERM)
	assert.Equal(s.t, "exit status after SIGTERM", s.wait(), 0)
}

// printedKey returns the operator's key if this start printed one.
func (s *server) printedKey() string {
	_, rest, _ := strings.Cut(s.stdout.String(), "SEALPOST_API_KEY=")
	return strings.TrimSpace(rest)
}

func (s *server) gauge(name string) int {
	s.t.Helper()
	match := regexp.MustCompile(`(?m)^sealpost_` + name + ` (\d+)$`).FindSubmatch(s.Get("/metrics").Body)
	if match == nil {
		s.t.Fatalf("/metrics has no sealpost_%s", name)
	}
	return must(strconv.Atoi(string(match[1])))
}

func (s *server) awaitReady() {
	s.t.Helper()
	eventually(s.t, func() error {
		if reply := s.Do(get, "/readyz", nil); reply.Status != http.StatusOK {
			return fmt.Errorf("process %d is not ready: %s", s.pid(), reply.Body)
		}
		return nil
	})
}

// awaitDrained waits until every delivery of a tenant has succeeded and is recorded, after which nothing more is sent.
func (s *server) awaitDrained(tenant string) {
	s.t.Helper()
	eventually(s.t, func() error {
		if reply := s.Do(get, tenant+"/deliveries?limit=1&status=PENDING", nil); reply.Status != http.StatusOK || reply.Len("items") > 0 {
			return fmt.Errorf("a delivery is still pending: %s", reply.Body)
		}
		return nil
	})
	assert.Equal(s.t, "failed deliveries", s.Get(tenant+"/deliveries?limit=1&status=FAILED").Len("items"), 0)
}

// expectTryAgain checks for the refusal that tells a publisher to come back.
func expectTryAgain(t testing.TB, what string, reply apitest.Reply, code string) {
	t.Helper()
	if reply.Status != http.StatusServiceUnavailable || reply.Header.Get("Retry-After") == "" || reply.Text("error.code") != code {
		t.Errorf("%s: status %d, Retry-After %q, body %s; want 503 %s with Retry-After", what, reply.Status, reply.Header.Get("Retry-After"), reply.Body, code)
	}
}
