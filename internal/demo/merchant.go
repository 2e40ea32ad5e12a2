package demo

import (
	"context"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/webhook"
)

// merchant receives webhooks with the same handler that a real one would mount.
type merchant struct {
	url    string
	routes *http.ServeMux
	server *http.Server
}

func startMerchant() (*merchant, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	m := &merchant{url: "http://" + listener.Addr().String(), routes: http.NewServeMux()}
	m.server = &http.Server{Handler: m.routes, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = m.server.Serve(listener) }() // it ends with Close
	return m, nil
}

// expect verifies a profile's webhooks at its name. If flaky, it is down for the first.
func (m *merchant) expect(profile, key string, flaky bool) error {
	verifier, err := webhook.NewVerifier(profile, key)
	if err != nil {
		return err
	}
	handler := verifier.Handler(func(context.Context, *webhook.Event) error { return nil })
	var down atomic.Bool
	down.Store(flaky)
	m.routes.HandleFunc("/"+profile, func(w http.ResponseWriter, r *http.Request) {
		if down.Swap(false) {
			http.Error(w, "down for a deployment", http.StatusServiceUnavailable)
			return
		}
		handler.ServeHTTP(w, r)
	})
	return nil
}
