package sqlite

import (
	"time"

	"github.com/ncruces/go-sqlite3"
)

const (
	// A checkpoint copies each page once however often it changed, so a longer log means fewer writes.
	checkpointPages = 8000
	readerPatience  = time.Second
)

// checkpointer keeps the write-ahead log short. SQLite's own policy never waits for
// readers, so under reads that always overlap, the log could grow without end.
type checkpointer struct {
	next    int // the length at which to try again
	forceAt int // the length at which to wait for readers
}

func (c *checkpointer) afterCommit(conn *sqlite3.Conn, schema string, pages int) error {
	if pages < checkpointPages || c.next == 0 {
		c.next, c.forceAt = checkpointPages, 2*checkpointPages
	}
	if pages < c.next {
		return nil
	}
	c.next = pages + checkpointPages/16
	mode := sqlite3.CHECKPOINT_PASSIVE
	if pages >= c.forceAt {
		// Doubling keeps a backup, which reads for long, from holding up many commits.
		mode, c.forceAt = sqlite3.CHECKPOINT_RESTART, 2*pages
	}
	// The commit is on disk whatever happens here, so no error may be reported as its own.
	_ = conn.BusyTimeout(readerPatience)
	_, _, _ = conn.WALCheckpoint(schema, mode)
	_ = conn.BusyTimeout(busyTimeout)
	return nil
}
