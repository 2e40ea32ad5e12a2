package httpin

import (
	"container/list"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

// Limits on clients that are slow, stalled or many.
const (
	HeaderTimeout  = 10 * time.Second
	ReadTimeout    = 30 * time.Second
	writeTimeout   = 150 * time.Second // a test event may take an endpoint's longest timeout
	idleTimeout    = 120 * time.Second // longer than load balancers' usual 60 s, so that they close first
	maxHeaderBytes = 16 << 10
	maxConnections = 2048
)

// NewServer returns an HTTP/1.1 server whose memory is bounded whatever its clients do.
func NewServer(handler http.Handler, log *slog.Logger) *http.Server {
	protocols := new(http.Protocols)
	protocols.SetHTTP1(true) // with HTTP/2, a connection would be hundreds of requests
	return &http.Server{
		Handler: handler, Protocols: protocols, MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: HeaderTimeout, ReadTimeout: ReadTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ConnState: newConnections(maxConnections).changed,
		ErrorLog:  slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
}

// connections keeps their number under a limit. Room is made by closing the one that has gone longest
// without a whole request, so clients that connect and stall cannot keep the others out.
type connections struct {
	limit int
	mu    sync.Mutex
	open  map[net.Conn]*list.Element // into quiet; nil while a request is being handled
	quiet list.List
}

func newConnections(limit int) *connections {
	return &connections{limit: limit, open: map[net.Conn]*list.Element{}}
}

func (c *connections) changed(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	place, known := c.open[conn]
	if place != nil {
		c.quiet.Remove(place)
	}
	switch {
	case state == http.StateNew && len(c.open) >= c.limit && c.quiet.Len() == 0:
		refuse(conn)
	case state == http.StateNew:
		if len(c.open) >= c.limit {
			victim := c.quiet.Remove(c.quiet.Front()).(net.Conn)
			delete(c.open, victim)
			drop(victim)
		}
		c.open[conn] = c.quiet.PushBack(conn)
	case known && state == http.StateIdle:
		c.open[conn] = c.quiet.PushBack(conn)
	case known && state == http.StateActive:
		c.open[conn] = nil
	default:
		delete(c.open, conn)
	}
}

const busyReply = "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n" +
	`{"success":false,"error":{"code":"OVERLOADED","message":"too many requests are under way; try again in a moment","details":{}}}`

// refuse answers where that needs no handshake. A new socket's buffer is empty, so the write does not wait.
func refuse(conn net.Conn) {
	if _, encrypted := conn.(*tls.Conn); !encrypted {
		_, _ = conn.Write([]byte(busyReply))
	}
	drop(conn)
}

// drop skips TLS's farewell, which could wait on a stalled peer.
func drop(conn net.Conn) {
	if encrypted, ok := conn.(*tls.Conn); ok {
		conn = encrypted.NetConn()
	}
	_ = conn.Close()
}
