package webhook

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"mime"
	"net/http"
	"runtime/debug"
	"strings"
)

// DefaultMaxBodyBytes is the largest body that a [Handler] reads unless told otherwise.
const DefaultMaxBodyBytes = 2 << 20

// A [Handler] refuses requests with these errors, as well as with those of [Verifier.Verify].
var (
	// ErrMethod means that the request is not a POST.
	ErrMethod = errors.New("method is not POST")
	// ErrNotJSON means that the content type or the body is not JSON.
	ErrNotJSON = errors.New("request is not JSON")
	// ErrBodyTooLarge means that the body is past the handler's limit.
	ErrBodyTooLarge = errors.New("body is too large")
)

// EventFunc does the work for a verified event. An error makes the sender try
// again later, so return nil for an event type that you do not use.
type EventFunc func(ctx context.Context, event *Event) error

// Handler receives webhooks over HTTP. It answers 200 only after Handle has
// returned nil, and its replies hold nothing but the status text.
//
//	401  the signature or timestamp is refused
//	400, 405, 413, 415  the request is not a POST of JSON within the limit
//	500  Handle failed or panicked, or the Verifier is not set up
//
// Senders repeat events, so Handle must bear being called twice for one
// [Event.ID]; a [Guard] sees to that.
type Handler struct {
	Verifier *Verifier
	Handle   EventFunc
	// MaxBodyBytes is [DefaultMaxBodyBytes] where it is zero.
	MaxBodyBytes int64
	// OnError is told the reason for every reply but 200. Where it is nil, the
	// reason goes to the default [slog] logger.
	OnError func(r *http.Request, err error)
}

// Handler returns a [Handler] that passes the events that v verifies to handle.
func (v *Verifier) Handler(handle EventFunc) *Handler {
	return &Handler{Verifier: v, Handle: handle}
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	status, err := h.serve(w, r)
	switch {
	case err == nil:
		w.WriteHeader(status)
		return
	case h.OnError != nil:
		h.OnError(r, err)
	case status == http.StatusInternalServerError:
		slog.ErrorContext(r.Context(), "webhook failed", "error", err)
	default:
		slog.WarnContext(r.Context(), "webhook refused", "status", status, "error", err)
	}
	http.Error(w, http.StatusText(status), status)
}

func (h *Handler) serve(w http.ResponseWriter, r *http.Request) (int, error) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return http.StatusMethodNotAllowed, ErrMethod
	}
	if !hasJSONContentType(r.Header) {
		return http.StatusUnsupportedMediaType, fmt.Errorf("%w: its Content-Type must be application/json", ErrNotJSON)
	}
	body, err := h.readBody(w, r)
	switch {
	case errors.Is(err, ErrBodyTooLarge):
		return http.StatusRequestEntityTooLarge, err
	case err != nil:
		return http.StatusBadRequest, fmt.Errorf("read the body: %w", err)
	}
	event, err := h.Verifier.Verify(r.Header, body)
	switch {
	case errors.Is(err, ErrConfiguration):
		return http.StatusInternalServerError, err
	case err != nil:
		return http.StatusUnauthorized, err
	case !json.Valid(body):
		return http.StatusBadRequest, fmt.Errorf("%w: its body is signed but does not parse", ErrNotJSON)
	}
	if err := h.handle(r.Context(), event); err != nil {
		return http.StatusInternalServerError, fmt.Errorf("handle event %s: %w", event.ID, err)
	}
	return http.StatusOK, nil
}

func hasJSONContentType(header http.Header) bool {
	value, _ := headerValue(header, "Content-Type")
	mediaType, _, _ := mime.ParseMediaType(value)
	return mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
}

func (h *Handler) readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	limit := cmp.Or(h.MaxBodyBytes, DefaultMaxBodyBytes)
	if r.ContentLength <= limit {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); !tooLarge {
			return body, err
		}
	}
	return nil, fmt.Errorf("%w: the limit is %d bytes", ErrBodyTooLarge, limit)
}

func (h *Handler) handle(ctx context.Context, event *Event) (err error) {
	if h.Handle == nil {
		return fmt.Errorf("%w: the Handler needs a Handle function", ErrConfiguration)
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return h.Handle(ctx, event)
}
