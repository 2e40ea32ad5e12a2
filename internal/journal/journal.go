// Package journal is the group commit. Publishes and attempt results that wait
// at the same moment share one fsynced transaction. There is no timer: the next
// batch is whatever arrived during the last commit.
package journal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/registry"
	"github.com/sealpost/sealpost/internal/store"
)

const (
	// What may wait for a commit. Beyond it a publish is refused, so that overload costs no memory.
	maxWaitingEvents = 8000
	maxWaitingBytes  = 24 << 20
	// One commit's share of that, which bounds how long the others wait.
	maxBatchEvents  = 2000
	maxBatchBytes   = 8 << 20
	maxBatchResults = 4000

	commitTimeout = 10 * time.Second
	hangingCommit = 6 * time.Second // longer than a frozen node can hold a lock
	retryPause    = 250 * time.Millisecond
)

// ErrOverloaded means that too much is already waiting to be written.
var ErrOverloaded = errors.New("too many events are waiting to be written")

var (
	errClosed  = fmt.Errorf("%w: the server is shutting down", store.ErrUnavailable)
	errHanging = fmt.Errorf("%w: it does not answer", store.ErrUnavailable)
)

// ErrTenantDeleted means that the events' tenant was deleted just before they could be stored.
var ErrTenantDeleted = errors.New("the tenant has been deleted")

// ConflictError means that an idempotency key was used before for a different event.
type ConflictError struct {
	Index int // of the event in its request
}

func (e *ConflictError) Error() string {
	return "the idempotency key was used before for a different event"
}

// Lanes is told what has been committed. No method may block.
type Lanes interface {
	// Owns reports whether this node sends to the endpoint.
	Owns(model.EndpointKey) bool
	// Offer hands fresh deliveries over, so that they need not be read back.
	Offer([]model.Job)
	// Settle says that results are in the database.
	Settle([]*model.Result)
	// Wake says that endpoints have due work on disk.
	Wake(...model.EndpointKey)
	// Rescan says that any endpoint may have.
	Rescan()
}

// Journal writes events and results.
type Journal struct {
	store     *store.Store
	registry  *registry.Registry
	log       *slog.Logger
	sequencer sequencer
	lanes     Lanes
	onStored  func(events int)

	work    chan struct{}
	stopped chan struct{}

	mu            sync.Mutex
	requests      []*request
	waitingEvents int
	waitingBytes  int
	results       []*model.Result
	closed        bool
	failure       error     // of the last commit, if the database was away
	busySince     time.Time // of the commit under way
}

// request is one publish: all of its events are stored, or none.
type request struct {
	events []*model.Event
	bytes  int
	// keyed is set where the events already have their ids, as the outbox's do.
	keyed   bool
	refusal error // of this request alone
	done    chan error
}

// New returns a journal that Start must set going.
func New(ctx context.Context, s *store.Store, r *registry.Registry, log *slog.Logger, onStored func(events int)) (*Journal, error) {
	latest, err := s.LatestSeq(ctx)
	if err != nil {
		return nil, err
	}
	j := &Journal{store: s, registry: r, log: log, onStored: onStored, work: make(chan struct{}, 1), stopped: make(chan struct{})}
	j.sequencer.last = latest.Time().UnixMicro()
	return j, nil
}

// Start begins committing, and reports to lanes.
func (j *Journal) Start(lanes Lanes) {
	j.lanes = lanes
	go j.run()
}

// Close writes what is waiting, if the database allows, and refuses the rest.
func (j *Journal) Close() {
	j.mu.Lock()
	j.closed = true
	j.mu.Unlock()
	j.nudge()
	<-j.stopped
}

// Publish stores events with their deliveries, and returns once they are on disk. It sets
// each event's Ref, which is the earlier event's where an idempotency key repeats.
// It takes no context: a caller that gave up could not know whether they were stored.
func (j *Journal) Publish(events []*model.Event) error {
	r := &request{events: events, done: make(chan error, 1)}
	for _, event := range events {
		r.bytes += len(event.Data)
	}
	if err := j.enqueue(r); err != nil {
		return err
	}
	j.nudge()
	return <-r.done
}

func (j *Journal) enqueue(r *request) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case j.closed:
		return errClosed
	case j.hangs():
		return errHanging
	case j.waitingEvents+len(r.events) > maxWaitingEvents || j.waitingBytes+r.bytes > maxWaitingBytes:
		return ErrOverloaded
	}
	j.requests = append(j.requests, r)
	j.waitingEvents += len(r.events)
	j.waitingBytes += r.bytes
	return nil
}

// hangs reports whether the commit under way has taken so long that nothing should queue behind it.
func (j *Journal) hangs() bool {
	patience := hangingCommit
	if j.failure != nil {
		patience = retryPause
	}
	return !j.busySince.IsZero() && time.Since(j.busySince) > patience
}

// Record stores a result, however long the database is away. Until then its lane holds the delivery and does not send it again.
func (j *Journal) Record(result *model.Result) {
	j.mu.Lock()
	j.results = append(j.results, result)
	j.mu.Unlock()
	j.nudge()
}

// Failure returns why the last commit failed, or nil if it did not.
func (j *Journal) Failure() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure
}

// BusySince returns when the commit under way began, or the zero time.
func (j *Journal) BusySince() time.Time {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.busySince
}

func (j *Journal) nudge() {
	select {
	case j.work <- struct{}{}:
	default:
	}
}

func (j *Journal) run() {
	defer close(j.stopped)
	for {
		// Requests that are already runnable get to join this batch.
		runtime.Gosched()
		b, closed := j.take()
		if b.empty() && closed {
			return
		}
		if b.empty() && j.Failure() == nil {
			<-j.work
			continue
		}
		// After a failure even an empty batch is tried, to learn when the database is back.
		if j.commit(b) {
			continue
		}
		if closed {
			j.abandon()
			return
		}
		select {
		case <-j.work:
			time.Sleep(retryPause / 25)
		case <-time.After(retryPause):
		}
	}
}

func (j *Journal) take() (b *batch, closed bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	taken, events, bytes := 0, 0, 0
	for _, r := range j.requests {
		if taken > 0 && (events+len(r.events) > maxBatchEvents || bytes+r.bytes > maxBatchBytes) {
			break
		}
		taken, events, bytes = taken+1, events+len(r.events), bytes+r.bytes
	}
	b = new(batch)
	b.requests, j.requests = split(j.requests, taken)
	b.results, j.results = split(j.results, min(len(j.results), maxBatchResults))
	j.waitingEvents -= events
	j.waitingBytes -= bytes
	return b, j.closed
}

// split gives the rest an array of its own, so that it does not keep the head's items alive.
func split[T any](items []T, at int) (head, rest []T) {
	return items[:at:at], append([]T(nil), items[at:]...)
}

// commit writes a batch and reports whether the database was there.
func (j *Journal) commit(b *batch) bool {
	ctx, cancel := context.WithTimeout(context.Background(), commitTimeout)
	defer cancel()
	j.mu.Lock()
	j.busySince = time.Now()
	j.mu.Unlock()
	var written *outcome
	err := j.store.Write(ctx, func(tx *store.Tx) (err error) {
		if written, err = j.write(ctx, tx, b); err == nil && b.empty() {
			err = tx.Touch(ctx)
		}
		return err
	})
	away := errors.Is(err, store.ErrUnavailable) || err != nil && b.empty()
	j.noteHealth(away, err)
	switch {
	case err == nil:
		// Lanes hear of a delivery before the next commit can settle it, so an offer never comes late.
		j.lanes.Offer(written.jobs)
		j.lanes.Settle(b.results)
		j.lanes.Wake(written.woken...)
		j.onStored(written.stored)
		for _, r := range b.requests {
			r.done <- r.refusal
		}
	case away:
		b.refuse(err)
		j.mu.Lock()
		j.results = append(b.results, j.results...)
		j.mu.Unlock()
	case len(b.requests)+len(b.results) > 1:
		// One bad item must fail alone.
		first, second := b.halves()
		reachable := j.commit(first)
		return j.commit(second) && reachable
	default:
		j.log.Error("the database refused a write", "error", err)
		b.refuse(err)
		for _, result := range b.results {
			time.AfterFunc(20*retryPause, func() { j.Record(result) })
		}
	}
	return !away
}

func (j *Journal) noteHealth(away bool, err error) {
	if !away {
		err = nil
	}
	j.mu.Lock()
	wasAway := j.failure != nil
	j.failure, j.busySince = err, time.Time{}
	j.mu.Unlock()
	switch {
	case away && !wasAway:
		j.log.Error("cannot write to the database; publishing is refused until it is back", "error", err)
	case wasAway && !away:
		j.log.Info("the database is back")
		j.lanes.Rescan() // a commit that seemed to fail may have gone through
	}
}

func (j *Journal) abandon() {
	j.mu.Lock()
	defer j.mu.Unlock()
	(&batch{requests: j.requests}).refuse(errClosed)
	if len(j.results) > 0 {
		j.log.Warn("stopping with results unrecorded; those deliveries will be sent again", "results", len(j.results))
	}
}
