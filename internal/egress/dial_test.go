package egress

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// Nothing here opens a socket: the dialers are stubs and connections are pipes.

// pipeServer answers each request with 204.
func pipeServer() net.Conn {
	near, far := net.Pipe()
	go func() {
		for reader := bufio.NewReader(far); ; {
			if _, err := http.ReadRequest(reader); err != nil {
				return
			}
			_, _ = io.WriteString(far, "HTTP/1.1 204 No Content\r\n\r\n")
		}
	}()
	return near
}

func TestANameThatTurnsPrivateIsRefusedAtDial(t *testing.T) {
	dns := names{"shop.example": {"1.1.1.1"}}
	client := newClient(t, Config{Resolver: dns, Dialer: dialFunc(func(_ context.Context, address string) (net.Conn, error) {
		t.Errorf("dialled %s", address)
		return nil, net.ErrClosed
	})})
	url, err := client.CheckURL(t.Context(), "https://shop.example/", URLRules{})
	if err != nil {
		t.Fatal(err)
	}
	for _, addr := range []string{"10.9.8.7", "::ffff:127.0.0.1", "64:ff9b::a9fe:a9fe", "0.0.0.0"} {
		dns["shop.example"] = []string{addr}
		if result := client.Post(t.Context(), Request{URL: url}); !strings.HasPrefix(result.Error, "not sent: shop.example resolves to a") || strings.Contains(result.Error, addr) {
			t.Errorf("%s: got %+v", addr, result)
		}
	}
	if result := client.Post(t.Context(), Request{URL: "https://10.9.8.7/"}); !strings.Contains(result.Error, "is a private address") {
		t.Errorf("got %+v", result)
	}
}

func TestADeadAddressFallsBackToThePermittedOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var dialled []string
		client := newClient(t, Config{
			Policy:   Policy{AllowHTTP: true},
			Resolver: names{"shop.example": {"10.0.0.1", "2606:4700::1", "2606:4700::2", "1.1.1.1"}},
			Dialer: dialFunc(func(ctx context.Context, address string) (net.Conn, error) {
				mu.Lock()
				dialled = append(dialled, address)
				mu.Unlock()
				if address == "1.1.1.1:80" {
					return pipeServer(), nil
				}
				<-ctx.Done()
				return nil, ctx.Err()
			}),
		})
		started := time.Now()
		result := client.Post(t.Context(), Request{URL: "http://shop.example/"})
		if !result.Succeeded() || time.Since(started) != nextAddressDelay || !slices.Equal(dialled, []string{"[2606:4700::1]:80", "1.1.1.1:80"}) {
			t.Errorf("got %+v after %s, dialling %v", result, time.Since(started), dialled)
		}
	})
}

func TestATimeoutNamesItsStageAndLeavesNothingRunning(t *testing.T) {
	for _, c := range []struct{ url, proxy, stage string }{
		{"https://shop.example:1/", "", "connecting"},
		{"https://shop.example/", "", "in the TLS handshake"},
		{"http://shop.example/", "", "waiting for a response"},
		{"https://shop.example/", "http://proxy.example", "connecting"},
		{"https://shop.example/", "socks5://proxy.example", "connecting"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var open atomic.Int32
			client := newClient(t, Config{
				Policy: Policy{AllowHTTP: true}, Proxy: c.proxy, Resolver: names{"shop.example": {"1.1.1.1"}},
				Dialer: dialFunc(func(ctx context.Context, address string) (net.Conn, error) {
					open.Add(1)
					if strings.HasSuffix(address, ":1") {
						<-ctx.Done()
						open.Add(-1)
						return nil, ctx.Err()
					}
					near, far := net.Pipe()
					go func() {
						_, _ = io.Copy(io.Discard, far)
						open.Add(-1)
					}()
					return near, nil
				}),
			})
			started := time.Now()
			result := client.Post(t.Context(), Request{URL: c.url, Timeout: 10 * time.Second})
			synctest.Wait()
			if !strings.HasPrefix(result.Error, "timeout after 10s "+c.stage) || !result.Overloaded || time.Since(started) != 10*time.Second || open.Load() != 0 {
				t.Errorf("%+v: got %+v after %s, with %d left open", c, result, time.Since(started), open.Load())
			}
		})
	}
}
