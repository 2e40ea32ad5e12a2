package main

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
)

// relayVariable makes this program the relay, and says where it sends.
const relayVariable = "SEALPOST_BENCH_RELAY_TO"

func startRelay(target string) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	command := exec.Command(self)
	command.Env = append(os.Environ(), relayVariable+"="+target)
	return start(command)
}

// runRelay is the baseline: it accepts, signs and forwards on net/http, and stores nothing.
func runRelay(target string) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	accepted := make(chan []byte, 4096)
	for range publishers {
		go func() {
			for body := range accepted {
				mac := hmac.New(sha256.New, []byte("relay"))
				mac.Write(body)
				request, _ := http.NewRequest(http.MethodPost, target, bytes.NewReader(body))
				request.Header = http.Header{"Content-Type": {"application/json"}, "Signature": {hex.EncodeToString(mac.Sum(nil))}}
				_, _ = exchange(request, io.Discard) // the load generator notices a loss
			}
		}()
	}
	fmt.Fprintf(os.Stderr, `{"msg":"listening","url":"http://%s"}`+"\n", listener.Addr())
	return http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			accepted <- body
			w.WriteHeader(http.StatusAccepted)
		}
	}))
}
