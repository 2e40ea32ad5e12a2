package cli

import "os"

// ballast counts as live heap, but its pages are never touched and take no memory. Without it
// the heap is so small that a busy server collects garbage a hundred times a second.
// A higher GOGC would do that too, but would also multiply a heap that is large.
var ballast []byte

func tuneCollector() {
	if ballast == nil && os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		ballast = make([]byte, 16<<20)
	}
}
