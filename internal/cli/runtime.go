package cli

import (
	"os"
	"runtime"
	"runtime/debug"
)

const (
	// Together: collect once the garbage reaches 16 MiB plus a third of the live heap.
	ballastBytes = 48 << 20
	gcPercent    = 33

	leastThreads = 4
)

// ballast counts as live heap, but its pages are never touched. Without it the heap is usually so small
// that a busy server spends a seventh of its time collecting, and yet large payloads double it.
var ballast []byte

// tuneRuntime leaves alone whatever the environment sets.
func tuneRuntime() {
	if ballast == nil && os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		ballast = make([]byte, ballastBytes)
		debug.SetGCPercent(gcPercent)
	}
	// Every request waits for the commit, which on few threads would itself wait behind every request.
	if runtime.GOMAXPROCS(0) < leastThreads && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(leastThreads)
	}
}
