package egress

import (
	"context"
	"net"
	"net/netip"
	"testing"
)

// loopbackOnly is the policy of tests that really connect.
var loopbackOnly = Policy{AllowNets: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, AllowHTTP: true}

// names is a resolver that knows only what it is told.
type names map[string][]string

func (n names) LookupNetIP(_ context.Context, _, host string) (addrs []netip.Addr, err error) {
	for _, addr := range n[host] {
		addrs = append(addrs, netip.MustParseAddr(addr))
	}
	if addrs == nil {
		return nil, &net.DNSError{Name: host, Server: "10.0.0.2:53", Err: "no such host", IsNotFound: true}
	}
	return addrs, nil
}

type dialFunc func(ctx context.Context, address string) (net.Conn, error)

func (f dialFunc) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	return f(ctx, address)
}

// newClient returns a client that cannot ask real DNS, and cannot leave loopback even
// if the guard is broken.
func newClient(t testing.TB, cfg Config) *Client {
	t.Helper()
	if cfg.Resolver == nil {
		cfg.Resolver = names{}
	}
	if cfg.Dialer == nil {
		cfg.Dialer = dialFunc(func(ctx context.Context, address string) (net.Conn, error) {
			if target, err := netip.ParseAddrPort(address); err != nil || !target.Addr().IsLoopback() {
				t.Errorf("tried to dial %s", address)
				return nil, net.ErrClosed
			}
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		})
	}
	client, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

// listen serves each connection to a loopback port with serve, and returns the address.
func listen(t *testing.T, serve func(net.Conn)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				serve(conn)
			}()
		}
	}()
	return listener.Addr().String()
}
