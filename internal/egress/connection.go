package egress

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"time"
)

// net/http writes the requests and parses the responses, but its Transport is not used. That hands each
// request through two more goroutines, which costs a quarter of a quick attempt, and dials on after a timeout.

// inlineBody is the largest body that fits any socket's buffer. A larger one is
// written while the response is awaited, since a server may answer without reading it.
const inlineBody = 8 << 10

var errHeadersTooLarge = errors.New("the response's headers are too large")

// connection carries one request at a time.
type connection struct {
	net.Conn
	origin    origin
	in        io.LimitedReader
	reader    *bufio.Reader
	writer    *bufio.Writer
	written   chan error // gets the outcome of each request's writing
	idleSince time.Time
}

func newConnection(conn net.Conn, to origin) *connection {
	c := &connection{Conn: conn, origin: to, in: io.LimitedReader{R: conn}, writer: bufio.NewWriter(conn), written: make(chan error, 1)}
	c.reader = bufio.NewReader(&c.in)
	return c
}

// exchange sends a request and reads the answer, by the deadline and until ctx ends.
func (c *connection) exchange(ctx context.Context, request *http.Request, deadline time.Time) (result Result, reusable bool, err error) {
	if err := c.SetDeadline(deadline); err != nil {
		return result, false, err
	}
	if ctx.Done() != nil {
		stop := context.AfterFunc(ctx, c.discard)
		defer func() { reusable = stop() && reusable }()
	}
	if request.ContentLength <= inlineBody {
		c.write(request)
	} else {
		go c.write(request)
	}
	// Even if writing failed: the server may have said why before it closed.
	response, err := c.readResponse(request) //nolint:bodyclose // closing a body would read all of it
	if err != nil {
		return result, false, err
	}
	result, whole := judgeResponse(response), response.ContentLength == 0
	if !whole {
		if patience := time.Now().Add(bodyPatience); patience.Before(deadline) {
			_ = c.SetDeadline(patience) // if this fails, so does the read
		}
		result.Body, whole = readBody(response)
	}
	select {
	case err := <-c.written:
		return result, err == nil && whole && !response.Close && response.StatusCode >= http.StatusOK, nil
	default:
		return result, false, nil
	}
}

func (c *connection) write(request *http.Request) {
	err := request.Write(c.writer)
	if err == nil {
		err = c.writer.Flush()
	}
	c.written <- err
}

// readResponse passes over interim responses (RFC 9110 section 15.2), which share the limit on headers.
func (c *connection) readResponse(request *http.Request) (*http.Response, error) {
	for c.in.N = maxResponseHeader; ; {
		if _, err := c.reader.Peek(1); err != nil && c.in.N > 0 {
			return nil, err // the parser would hide a timeout or a reset
		}
		response, err := http.ReadResponse(c.reader, request)
		switch {
		case err != nil && c.in.N <= 0:
			return nil, errHeadersTooLarge
		case err != nil:
			return nil, err
		case response.StatusCode >= http.StatusOK || response.StatusCode == http.StatusSwitchingProtocols:
			c.in.N = math.MaxInt64
			return response, nil
		}
	}
}

// silent reports whether the server has neither closed an idle connection nor sent anything on it.
func (c *connection) silent() bool {
	if c.reader.Buffered() > 0 {
		return false
	}
	if pending, known := hasPending(c.socket()); known {
		return !pending
	}
	// A deadline that had already passed would fail the read without trying it.
	if c.SetReadDeadline(time.Now().Add(time.Millisecond)) != nil {
		return false
	}
	_, err := c.reader.Peek(1)
	return errors.Is(err, os.ErrDeadlineExceeded)
}

// socket returns what lies under any layers of TLS.
func (c *connection) socket() net.Conn {
	for conn := c.Conn; ; {
		layer, ok := conn.(interface{ NetConn() net.Conn })
		if !ok {
			return conn
		}
		conn = layer.NetConn()
	}
}

// discard skips TLS's farewell, which could wait on a stalled server.
func (c *connection) discard() { _ = c.socket().Close() }
