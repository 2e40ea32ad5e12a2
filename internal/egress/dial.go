package egress

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"strconv"
	"time"
)

const (
	// nextAddressDelay is the Connection Attempt Delay of RFC 8305 section 5.
	nextAddressDelay = 250 * time.Millisecond
	maxAddresses     = 4

	maxSpareDials  = 256
	spareDialGrace = 2 * time.Second
)

// refusedError is the address guard's answer.
type refusedError struct{ reason string }

func (e *refusedError) Error() string { return e.reason }

func (c *Client) dialPlain(ctx context.Context, _, address string) (net.Conn, error) {
	return c.dial(ctx, address, false)
}

func (c *Client) dialTLS(ctx context.Context, _, address string) (net.Conn, error) {
	return c.dial(ctx, address, true)
}

// dial resolves the host once and connects only to addresses that passed the guard,
// so a name cannot change its answer between the check and the connection.
func (c *Client) dial(ctx context.Context, address string, secure bool) (net.Conn, error) {
	a := ctx.Value(attemptKey{}).(*attempt)
	ctx, cancel := c.tieToAttempt(ctx, a)
	defer cancel()

	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	a.enter(stageResolving)
	targets, err := c.permittedTargets(ctx, host, port)
	if err != nil {
		return nil, err
	}
	a.enter(stageConnecting)
	conn, err := c.connectToAny(ctx, targets)
	if err != nil {
		return nil, err
	}
	if secure {
		a.enter(stageHandshake)
		if conn, err = handshake(ctx, conn, c.tls, host); err != nil {
			return nil, err
		}
	}
	a.enter(stageWaiting)
	return conn, nil
}

// tieToAttempt ends a dial with its attempt; net/http would let it run on for ever.
//
// An attempt can also be answered over a connection that came free while it dialled.
// Such a spare dial gets a short grace: if each were cut, a busy host's pool would
// pay for handshake after handshake and never grow.
func (c *Client) tieToAttempt(ctx context.Context, a *attempt) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(a.Context, func() {
		defer cancel()
		if a.stage.Load() != stageAnswered {
			return
		}
		select {
		case c.spares <- struct{}{}:
			select {
			case <-ctx.Done():
			case <-time.After(spareDialGrace):
			}
			<-c.spares
		default:
		}
	})
	return ctx, func() { stop(); cancel() }
}

// permittedTargets alternates between the address families, so that a broken IPv6
// route costs one nextAddressDelay (RFC 8305 section 4).
func (c *Client) permittedTargets(ctx context.Context, host, portText string) ([]netip.AddrPort, error) {
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, &net.AddrError{Err: "invalid port"}
	}
	addr, err := netip.ParseAddr(host)
	addrs, verb := []netip.Addr{addr}, " is "
	if err != nil {
		if addrs, err = c.resolver.LookupNetIP(ctx, "ip", host); err != nil {
			return nil, err
		}
		verb = " resolves to "
	}

	var first, other []netip.AddrPort
	err = &net.DNSError{Name: host, IsNotFound: true}
	for _, addr := range addrs {
		target := netip.AddrPortFrom(addr.Unmap(), uint16(port))
		switch reason := c.policy.refusal(addr); {
		case reason != "":
			err = &refusedError{host + verb + reason}
		case len(first) == 0 || first[0].Addr().Is4() == target.Addr().Is4():
			first = append(first, target)
		default:
			other = append(other, target)
		}
	}
	if len(first) == 0 {
		return nil, err
	}
	var targets []netip.AddrPort
	for i := range max(len(first), len(other)) {
		if i < len(first) {
			targets = append(targets, first[i])
		}
		if i < len(other) {
			targets = append(targets, other[i])
		}
	}
	return targets[:min(len(targets), maxAddresses)], nil
}

// connectToAny starts on each next target when the last has failed or is slow, and
// returns the first connection made.
func (c *Client) connectToAny(ctx context.Context, targets []netip.AddrPort) (net.Conn, error) {
	if len(targets) == 1 {
		return c.connect(ctx, targets[0])
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	connected, failed := make(chan net.Conn), make(chan error, len(targets))
	try := func(target netip.AddrPort) {
		conn, err := c.connect(ctx, target)
		if err != nil {
			failed <- err
			return
		}
		select {
		case connected <- conn:
		case <-ctx.Done():
			conn.Close()
		}
	}

	var failure error
	for started, failures := 0, 0; failures < len(targets); {
		var slow <-chan time.Time
		if started < len(targets) {
			go try(targets[started])
			started++
			slow = time.After(nextAddressDelay)
		}
		select {
		case conn := <-connected:
			return conn, nil
		case err := <-failed:
			// The preferred address's error says most; the other family often has no route.
			if failures++; failure == nil {
				failure = err
			}
		case <-slow:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return nil, failure
}

func (c *Client) connect(ctx context.Context, target netip.AddrPort) (net.Conn, error) {
	if c.proxy != nil {
		return c.proxy.tunnel(ctx, target)
	}
	return c.dialer.DialContext(ctx, "tcp", target.String())
}

// handshake closes conn if it fails.
func handshake(ctx context.Context, conn net.Conn, base *tls.Config, host string) (net.Conn, error) {
	config := base.Clone()
	config.ServerName = host
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secured, nil
}
