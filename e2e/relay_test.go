//go:build unix

package e2e

import (
	"bytes"
	"net"
	"sync/atomic"
	"testing"
)

// relay is a TCP address that stays while the server behind it comes and goes, and that can fall silent.
type relay struct {
	address string
	target  atomic.Pointer[string]
	// era is odd during a silence. A connection carries data only in the era it began in.
	era atomic.Int64
	// cue, if set, begins a silence just before the end of the first write that holds it.
	cue atomic.Pointer[string]
}

func newRelay(t *testing.T, target string) *relay {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	r := &relay{address: listener.Addr().String()}
	r.pointAt(target)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.carry(client)
		}
	}()
	return r
}

// pointAt sets where new connections go. With "", they are closed.
func (r *relay) pointAt(target string) { r.target.Store(&target) }

// silence swallows everything, as a network that drops packets does.
func (r *relay) silence() { r.era.Add(1) }

// restore carries new connections again. The old ones stay silent, as after a failover.
func (r *relay) restore() { r.era.Add(1) }

func (r *relay) carry(client net.Conn) {
	era, target := r.era.Load(), *r.target.Load()
	if target == "" {
		_ = client.Close()
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		_ = client.Close()
		return
	}
	open := func() bool { return era%2 == 0 && r.era.Load() == era }
	go r.pipe(client, server, open)
	r.pipe(server, client, open)
}

func (r *relay) pipe(to, from net.Conn, open func() bool) {
	defer from.Close()
	buffer := make([]byte, 16<<10)
	for {
		n, err := from.Read(buffer)
		if cue := r.cue.Load(); cue != nil && open() && bytes.Contains(buffer[:n], []byte(*cue)) {
			r.silence()
			_, _ = to.Write(buffer[:n-1])
		}
		if open() {
			_, _ = to.Write(buffer[:n]) // the other pipe notices a broken connection
			if err != nil {
				_ = to.Close()
			}
		}
		if err != nil {
			return
		}
	}
}
