package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/egress"
)

const (
	defaultServerURL  = "http://127.0.0.1:8080"
	apiTimeout        = time.Minute
	maxAPIAnswerBytes = 64 << 20

	serverHelp = `The server is at SEALPOST_URL (default ` + defaultServerURL + `). The operator's key comes
from SEALPOST_API_KEY, or from the file that SEALPOST_API_KEY_FILE names.`
)

// apiClient calls a running server.
type apiClient struct {
	base string
	key  string
	http *http.Client
}

// apiError is an answer other than a 2xx.
type apiError struct {
	status     int
	retryAfter time.Duration
	Code       string          `json:"code"`
	Message    string          `json:"message"`
	Details    json.RawMessage `json:"details"`
}

func (e *apiError) Error() string {
	switch {
	case e.Message == "":
		return fmt.Sprintf("the server answered HTTP %d, and not as Sealpost does; check SEALPOST_URL", e.status)
	case e.status == http.StatusUnauthorized:
		return fmt.Sprintf("%s (%s); check SEALPOST_API_KEY", e.Message, e.Code)
	}
	return fmt.Sprintf("%s (%s)", e.Message, e.Code)
}

func serverIsNamed() bool { return strings.TrimSpace(os.Getenv("SEALPOST_URL")) != "" }

func newAPIClient() (*apiClient, error) {
	base := strings.TrimRight(cmp.Or(strings.TrimSpace(os.Getenv("SEALPOST_URL")), defaultServerURL), "/")
	if u, err := url.Parse(base); err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") || strings.ContainsAny(base, "?#") {
		return nil, usagef("SEALPOST_URL is %q; write it as in %s", egress.Redact(base), defaultServerURL)
	}
	key, err := secretFromEnv("API_KEY")
	switch {
	case err != nil:
		return nil, err
	case key == "":
		return nil, usagef("set SEALPOST_API_KEY to the operator's key, which the server printed at its first start")
	case printable(key) != key:
		return nil, usagef("SEALPOST_API_KEY holds a line break or an invisible character; copy the key again")
	}
	return &apiClient{base: base, key: key, http: &http.Client{
		Timeout: apiTimeout,
		// Following one would turn a POST into a GET, which can look like success.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// call decodes a 2xx answer into answer, unless that is nil.
func (c *apiClient) call(ctx context.Context, method, path string, body []byte, answer any) error {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, bytes.NewReader(body))
	if err != nil {
		return c.noAnswer(err)
	}
	request.Header.Set("Authorization", "Bearer "+c.key)
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return c.noAnswer(err)
	}
	defer response.Body.Close()
	raw, err := io.ReadAll(io.LimitReader(response.Body, maxAPIAnswerBytes))
	if err != nil {
		return c.noAnswer(err)
	}

	refusal := &apiError{status: response.StatusCode}
	if response.StatusCode/100 == 2 {
		if answer != nil && json.Unmarshal(raw, answer) != nil {
			return refusal
		}
		return nil
	}
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 31); err == nil {
		refusal.retryAfter = time.Duration(seconds) * time.Second
	}
	_ = json.Unmarshal(raw, &struct{ Error *apiError }{refusal}) // a proxy's page leaves the message empty
	return refusal
}

func (c *apiClient) noAnswer(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	return fmt.Errorf("no answer from %s: %w; check that sealpost serve is running, and SEALPOST_URL", egress.Redact(c.base), err)
}
