package egress

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit/testtls"
)

// testProxies starts a proxy of each kind, for the user "op" with password "hunter2".
// Each reports the target it was asked for, and connects to backend whatever that was.
func testProxies(t *testing.T, ca *testtls.CA, backend string, asked chan<- string) map[string]string {
	relay := func(conn net.Conn, target, accepted string) {
		asked <- target
		far, err := net.Dial("tcp", backend)
		if err != nil {
			return
		}
		defer far.Close()
		_, _ = io.WriteString(conn, accepted)
		go func() { _, _ = io.Copy(conn, far) }()
		_, _ = io.Copy(far, conn)
	}
	connect := func(conn net.Conn) {
		request, err := http.ReadRequest(bufio.NewReader(conn))
		if err != nil || request.Method != http.MethodConnect || request.Header.Get("Proxy-Authorization") != "Basic b3A6aHVudGVyMg==" {
			_, _ = io.WriteString(conn, "HTTP/1.1 407 Who\r\n\r\n")
			return
		}
		relay(conn, request.RequestURI, "HTTP/1.1 200 OK\r\n\r\n")
	}
	socks := func(conn net.Conn) {
		read := func(n byte) []byte {
			field := make([]byte, n)
			_, _ = io.ReadFull(conn, field)
			return field
		}
		read(read(2)[1]) // the methods on offer
		_, _ = conn.Write([]byte{5, 2})
		if user, password := read(read(2)[1]), read(read(1)[0]); string(user) != "op" || string(password) != "hunter2" {
			_, _ = conn.Write([]byte{1, 1})
			return
		}
		_, _ = conn.Write([]byte{1, 0})
		request := read(10)
		target := netip.AddrPortFrom(netip.AddrFrom4([4]byte(request[4:8])), binary.BigEndian.Uint16(request[8:]))
		relay(conn, target.String(), "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00")
	}
	secure := &tls.Config{Certificates: []tls.Certificate{ca.Certificate(t)}}
	return map[string]string{
		"http":   listen(t, connect),
		"https":  listen(t, func(conn net.Conn) { connect(tls.Server(conn, secure)) }),
		"socks5": listen(t, socks),
	}
}

func TestTheGuardHoldsThroughAProxy(t *testing.T) {
	ca := testtls.NewCA(t)
	backend := ca.Server(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.Host+r.Header.Get("Proxy-Authorization"))
	}))
	asked := make(chan string, 8)
	cfg := Config{
		Policy:   Policy{AllowNets: []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}},
		CAFile:   ca.File,
		Resolver: names{testtls.Host: {"127.0.0.2"}, "intranet.example": {"127.0.0.3"}},
	}
	for scheme, address := range testProxies(t, ca, backend.Listener.Addr().String(), asked) {
		cfg.Proxy = scheme + "://op:hunter2@" + address
		client := newClient(t, cfg)
		if result := client.Post(t.Context(), Request{URL: "https://" + testtls.Host}); string(result.Body) != testtls.Host {
			t.Fatalf("%s: got %+v", scheme, result)
		}
		if target := <-asked; target != "127.0.0.2:443" {
			t.Errorf("%s: the proxy was asked for %s, not for the judged address", scheme, target)
		}
		if result := client.Post(t.Context(), Request{URL: "https://intranet.example"}); !strings.HasPrefix(result.Error, "not sent") || len(asked) != 0 {
			t.Errorf("%s: got %+v", scheme, result)
		}

		cfg.Proxy = scheme + "://op:hunter3@" + address
		result := newClient(t, cfg).Post(t.Context(), Request{URL: "https://" + testtls.Host})
		if !strings.Contains(result.Error, "egress proxy") || strings.Contains(result.Error, "hunter") || strings.Contains(result.Error, address) {
			t.Errorf("%s with a wrong password: got %+v", scheme, result)
		}
	}
}

func TestAProxyInTheEnvironmentIsIgnored(t *testing.T) {
	t.Setenv("HTTP_PROXY", "http://"+listen(t, func(net.Conn) { t.Error("used HTTP_PROXY") }))
	url := strings.Replace(answering(t, "HTTP/1.1 204 No Content\r\n\r\n", false), "127.0.0.1", testtls.Host, 1)
	client := newClient(t, Config{Policy: loopbackOnly, Resolver: names{testtls.Host: {"127.0.0.1"}}})
	if result := client.Post(t.Context(), Request{URL: url}); !result.Succeeded() {
		t.Error(result.Error)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	notPEM := filepath.Join(t.TempDir(), "ca.der")
	if err := os.WriteFile(notPEM, []byte("0\x82"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{Proxy: "op:hunter2@proxy.example:3128"}, "--egress-proxy"},
		{Config{Proxy: "http://op:1/hunter2@proxy.example"}, "percent-encoded"},
		{Config{CAFile: notPEM}, "holds no certificate"},
		{Config{CAFile: notPEM + ".missing"}, "read --ca-file"},
	} {
		if _, err := New(c.cfg); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("New(%+v): %v", c.cfg, err)
		}
	}
}

func TestACAFileMayHaveAByteOrderMark(t *testing.T) {
	ca := testtls.NewCA(t)
	saved, _ := os.ReadFile(ca.File)
	if err := os.WriteFile(ca.File, append([]byte("\uFEFF"), saved...), 0o600); err != nil {
		t.Fatal(err)
	}
	client := newClient(t, Config{Policy: loopbackOnly, CAFile: ca.File})
	if result := client.Post(t.Context(), Request{URL: ca.Server(t, http.NotFoundHandler()).URL}); result.StatusCode != http.StatusNotFound {
		t.Error(result.Error)
	}
}
