package cli

import (
	"os"
	"runtime"
)

const (
	ballastBytes = 8 << 20
	leastThreads = 4
)

// ballast counts as live heap, but its pages are never touched. Without it the heap is so small that a busy
// server spends a seventh of its time collecting. A higher GOGC would also multiply a heap that is large.
var ballast []byte

// tuneRuntime leaves alone whatever the environment sets.
func tuneRuntime() {
	if ballast == nil && os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		ballast = make([]byte, ballastBytes)
	}
	// Every request waits for the commit, which on few threads would itself wait behind every request.
	if runtime.GOMAXPROCS(0) < leastThreads && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(leastThreads)
	}
}
