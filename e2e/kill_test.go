//go:build unix

package e2e

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit/assert"
)

func TestKilledAtRandomLosesNothingAndKeepsOrder(t *testing.T) {
	slow(t)
	const kills, maxInFlight = 25, 8
	dir, random := t.TempDir(), rand.New(rand.NewPCG(*seed, 0))
	s := serve(t, dir)
	m := newMerchant(t, s, 4, maxInFlight, time.Millisecond)
	ld := startLoad(t, m, 20*time.Millisecond, s)
	for i := range kills {
		ld.awaitRound()
		time.Sleep(time.Duration(random.Int64N(int64(200 * time.Millisecond))))
		s.kill()
		ld.use()
		if i%3 == 0 { // and once more while it starts and recovers
			starting := spawn(t, serveCommand(dir, knownKeys, "--dev"))
			time.Sleep(time.Duration(random.Int64N(int64(60 * time.Millisecond))))
			starting.kill()
		}
		s = serve(t, dir)
		ld.use(s)
	}
	assert.Equal(t, "copies that came after a later event", ld.finish(s).stragglers, 0)
	s.stop()
}
