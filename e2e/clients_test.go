//go:build unix

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit/apitest"
	"github.com/sealpost/sealpost/internal/testkit/assert"
)

// open sends the start of a request on a connection of its own.
func (s *server) open(text string) net.Conn {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.address())
	check(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	check(s.t, conn.SetDeadline(time.Now().Add(patience)))
	_, _ = io.WriteString(conn, text) // the refusal may come first
	return conn
}

func publishHeaders(path, framing string) string {
	return "POST " + path + " HTTP/1.1\r\nHost: sealpost\r\nAuthorization: Bearer " + apiKey + "\r\n" + framing + "\r\n\r\n"
}

func readReply(t *testing.T, conn net.Conn) apitest.Reply {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(t, err)
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body) // a reset may follow the reply
	return apitest.Reply{Status: response.StatusCode, Header: response.Header, Body: body}
}

// keepSending writes until the server closes the connection.
func keepSending(conn net.Conn, text string, pause time.Duration) {
	for ; ; time.Sleep(pause) {
		if _, err := io.WriteString(conn, text); err != nil {
			return
		}
	}
}

func TestOversizedRequestsAreRefusedBeforeTheyEnd(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir())
	tenant := s.Tenant("shop")
	inbox := "/in/" + s.Expect(http.StatusCreated, post, tenant+"/sources", object{"name": "in", "profile": "github", "verify_keys": []string{"a-secret"}}).Text("id")
	for path, figure := range map[string]string{tenant + "/events": "1 MiB", tenant + "/events/batch": "8 MiB", "/v1/tenants": "256 KiB", inbox: "1 MiB"} {
		stated := s.open(publishHeaders(path, "Content-Length: 10000000000"))
		endless := s.open(publishHeaders(path, "Transfer-Encoding: chunked"))
		go keepSending(endless, "10000\r\n"+strings.Repeat(" ", 0x10000)+"\r\n", 0)
		for _, conn := range []net.Conn{stated, endless} {
			reply := readReply(t, conn)
			assert.Equal(t, path, reply.Status, http.StatusRequestEntityTooLarge)
			assert.Contains(t, path, reply.Text("error.message"), figure)
		}
	}
	reply := readReply(t, s.open("GET /healthz HTTP/1.1\r\nCookie: "+strings.Repeat("x", 32<<10)))
	assert.Equal(t, "huge headers", reply.Status, http.StatusRequestHeaderFieldsTooLarge)
	s.Publish(tenant, "payment.completed", `{}`)
}

func TestStalledAndTricklingClientsAreCutOff(t *testing.T) {
	slow(t)
	s := serve(t, t.TempDir())
	tenant := s.Tenant("shop")
	headers := publishHeaders(tenant+"/events", "Content-Length: 1000")
	silent, slowHeaders := s.open(""), s.open("GET /healthz HTTP/1.1\r\nCookie: ")
	stalledBody, slowBody := s.open(headers+"{"), s.open(headers)
	go keepSending(slowHeaders, "x", 700*time.Millisecond)
	go keepSending(slowBody, " ", 700*time.Millisecond)
	s.Publish(tenant, "payment.completed", `{}`)
	stranger := readReply(t, s.open(strings.Replace(headers, apiKey, "wrong", 1)))
	assert.Equal(t, "a stranger, whose body is not waited for", stranger.Status, http.StatusUnauthorized)

	for _, conn := range []net.Conn{silent, slowHeaders} {
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("a client that never finished its headers is still connected")
		}
	}
	for _, conn := range []net.Conn{stalledBody, slowBody} {
		reply := readReply(t, conn)
		assert.Equal(t, "status", reply.Status, http.StatusRequestTimeout)
		assert.Contains(t, "message", reply.Text("error.message"), "30s")
	}
}

func TestMoreConnectionsThanTheLimitLeaveRoomForAGoodClient(t *testing.T) {
	slow(t)
	const limit, extra = 2048, 100
	s := serve(t, t.TempDir())
	tenant := s.Tenant("shop")
	var stalled []net.Conn
	for range limit + extra {
		stalled = append(stalled, s.open(publishHeaders(tenant+"/events", "Content-Length: 1000")+"{"))
	}
	good := s.open(publishHeaders(tenant+"/events", fmt.Sprint("Content-Length: ", len(anEvent))) + anEvent)
	assert.Equal(t, "the good client", readReply(t, good).Status, http.StatusAccepted)

	// Those that are not turned away would answer only at their timeout, with 408.
	first := make(chan apitest.Reply, len(stalled))
	for _, conn := range stalled {
		go func() {
			if response, err := http.ReadResponse(bufio.NewReader(conn), nil); err == nil {
				defer response.Body.Close()
				body, _ := io.ReadAll(response.Body) // a reset may follow the reply
				first <- apitest.Reply{Status: response.StatusCode, Header: response.Header, Body: body}
			}
		}()
	}
	for range extra {
		select {
		case reply := <-first:
			expectTryAgain(t, "a stalled client", reply, "OVERLOADED")
		case <-time.After(patience):
			t.Fatal("too few stalled clients were told why they were turned away")
		}
	}
}

func TestFloodOfLargePublishesIsRefusedWhileSmallOnesGoThrough(t *testing.T) {
	slow(t)
	const clients, budget = 60, 17
	s := serve(t, t.TempDir())
	tenant := s.Tenant("shop")
	event := `{"type":"payment.completed","data":"` + strings.Repeat("x", 1<<20-100) + `"}`
	// Each holds its last byte back, so all are under way at once however fast the disk is.
	var conns []net.Conn
	var sending sync.WaitGroup
	for range clients {
		conn := s.open(publishHeaders(tenant+"/events", fmt.Sprint("Content-Length: ", len(event))))
		conns = append(conns, conn)
		sending.Go(func() { _, _ = io.WriteString(conn, event[:len(event)-1]) })
	}
	eventually(t, func() error {
		if want := fmt.Sprintf(`status="503"} %d`, clients-budget); !strings.Contains(string(s.Get("/metrics").Body), want) {
			return fmt.Errorf("/metrics lacks %s", want)
		}
		return nil
	})
	s.Publish(tenant, "payment.completed", `{}`)
	sending.Wait()

	accepted := 0
	for _, conn := range conns {
		_, _ = io.WriteString(conn, "}") // those that were refused are closed
		if reply := readReply(t, conn); reply.Status == http.StatusAccepted {
			accepted++
		} else {
			expectTryAgain(t, "a large publish", reply, "OVERLOADED")
		}
	}
	assert.Equal(t, "large publishes accepted", accepted, budget)
	assert.Equal(t, "events stored", len(s.column(tenant+"/events", "id")), accepted+1)
	s.Expect(http.StatusAccepted, post, tenant+"/events", event)
}
