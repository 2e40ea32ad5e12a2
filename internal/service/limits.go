package service

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/sealpost/sealpost/internal/model"
)

// limiter is a token bucket for each key, in bounded memory.
type limiter[K comparable] struct {
	perSecond rate.Limit
	burst     int
	mu        sync.Mutex
	buckets   map[K]*rate.Limiter
}

func newLimiter[K comparable](perSecond rate.Limit, burst int) *limiter[K] {
	return &limiter[K]{perSecond: perSecond, burst: burst, buckets: map[K]*rate.Limiter{}}
}

func (l *limiter[K]) allow(key K) bool {
	const maxBuckets = 10_000
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket := l.buckets[key]
	if bucket == nil {
		if len(l.buckets) == maxBuckets {
			for victim := range l.buckets { // any one: map order is random
				delete(l.buckets, victim)
				break
			}
		}
		bucket = rate.NewLimiter(l.perSecond, l.burst)
		l.buckets[key] = bucket
	}
	return bucket.Allow()
}

// gate bounds how much of one kind of slow work runs at once, in all and for each tenant.
type gate struct {
	work      string
	total     chan struct{}
	perTenant int
	tenants   sync.Map // model.TenantKey to chan struct{}
}

func newGate(work string, total, perTenant int) *gate {
	return &gate{work: work, total: make(chan struct{}, total), perTenant: perTenant}
}

// enter waits a little for a turn. The tenant's own comes first, so one tenant cannot fill the line.
func (g *gate) enter(ctx context.Context, tenant model.TenantKey) (leave func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	stored, _ := g.tenants.LoadOrStore(tenant, make(chan struct{}, g.perTenant))
	own := stored.(chan struct{})
	select {
	case own <- struct{}{}:
		select {
		case g.total <- struct{}{}:
			return func() { <-g.total; <-own }, nil
		case <-ctx.Done():
			<-own
		}
	case <-ctx.Done():
	}
	return nil, Errorf(CodeRateLimited, "too many %s are running; try again when they have finished", g.work)
}
