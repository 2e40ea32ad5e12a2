package main

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
)

const (
	countedPath = "/counted"
	hangingPath = "/hanging"
)

// sink is every merchant: one path notes arrivals, and the other never answers.
type sink struct {
	url     string
	server  *http.Server
	current atomic.Pointer[tally]
}

func startSink() (*sink, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &sink{url: "http://" + listener.Addr().String()}
	s.server = &http.Server{Handler: s}
	go func() { _ = s.server.Serve(listener) }() // it ends with close
	return s, nil
}

func (s *sink) close() { _ = s.server.Close() }

func (s *sink) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	if r.URL.Path == hangingPath {
		<-r.Context().Done()
		return
	}
	if _, rest, found := bytes.Cut(body, []byte(orderPrefix)); found && len(rest) >= orderDigits {
		if number, err := strconv.Atoi(string(rest[:orderDigits])); err == nil {
			s.current.Load().arrive(number)
		}
	}
}
