package server_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit/apitest"
	"github.com/sealpost/sealpost/internal/testkit/assert"
)

// orderWatcher fails one request in five, and checks that each key's events come one at a time and in order.
func orderWatcher(t *testing.T) func(http.ResponseWriter, apitest.Request) {
	var mu sync.Mutex
	next, random := map[string]int{}, rand.New(rand.NewPCG(1, 2))
	return func(w http.ResponseWriter, request apitest.Request) {
		key, number := request.JSON().Text("data.key"), request.JSON().Text("data.n")
		mu.Lock()
		defer mu.Unlock()
		if number != strconv.Itoa(next[key]) {
			t.Errorf("key %s: got event %s, want %d", key, number, next[key])
		}
		if random.IntN(5) == 0 {
			w.WriteHeader(http.StatusInternalServerError)
		} else {
			next[key]++
		}
	}
}

var manyQuickRetries = []string{"1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms", "1ms"}

func TestOrderHoldsThroughRetriesAndARestart(t *testing.T) {
	onEach(t, func(t *testing.T, f *fixture) {
		f.receiver.Answer(orderWatcher(t))
		f.endpoint(object{"ordered": true, "retry_schedule": manyQuickRetries})
		const keys, each = 8, 30
		f.publishMany(keys*each, func(n int) object {
			key := fmt.Sprint("order-", n%keys)
			return object{"ordering_key": key, "data": object{"key": key, "n": n / keys}}
		})
		f.receiver.Await(t, 40)
		f.restart()
		for n := range keys {
			f.Publish(f.tenant, "a", fmt.Sprintf(`{"key":"order-%d","n":%d}`, n, each), fmt.Sprintf(`"ordering_key":"order-%d"`, n))
		}
		f.AwaitCount(f.tenant+"/deliveries?status=SUCCEEDED&limit=1000", keys*(each+1))
	})
}

func TestOtherKeysDoNotWaitAndAFailureLetsTheNextGo(t *testing.T) {
	onEach(t, func(t *testing.T, f *fixture) {
		f.receiver.Answer(func(w http.ResponseWriter, request apitest.Request) {
			if request.JSON().Text("data") == "poison" {
				w.WriteHeader(http.StatusBadRequest)
			}
		})
		f.endpoint(object{"ordered": true, "retry_schedule": []string{"1h"}})
		poison := f.Publish(f.tenant, "a", `"poison"`, `"ordering_key":"stuck"`)
		head := f.awaitAttempts(poison, 1)
		f.publishMany(500, func(int) object { return object{"ordering_key": "stuck"} }) // more than a lane holds
		f.AwaitDelivery(f.tenant, f.Publish(f.tenant, "a", "1", `"ordering_key":"free"`), "SUCCEEDED")
		f.AwaitDelivery(f.tenant, f.Publish(f.tenant, "a", "1"), "SUCCEEDED")
		assert.Equal(t, "requests while the head waits", len(f.receiver.Requests()), 3)

		f.Expect(202, post, f.tenant+"/deliveries/"+head+"/retry", nil)
		f.AwaitDelivery(f.tenant, poison, "FAILED")
		f.Expect(202, post, f.tenant+"/deliveries/"+head+"/retry", nil) // it takes its turn, and then holds the key again
		f.awaitAttempts(poison, 3)
		f.Expect(202, post, f.tenant+"/deliveries/"+head+"/retry", nil)
		last := -1
		for _, request := range f.receiver.Await(t, 506)[3:] {
			if number, err := strconv.Atoi(request.JSON().Text("data.n")); err == nil {
				assert.Equal(t, "the next event", number, last+1)
				last = number
			}
		}
		assert.Equal(t, "the last event", last, 499)
	})
}
