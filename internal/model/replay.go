package model

import (
	"time"

	"github.com/google/uuid"
)

// Replay sends again an endpoint's deliveries of one status in a range of time.
// It advances in small steps and stores its place, so it survives a restart.
type Replay struct {
	ID           uuid.UUID
	Endpoint     EndpointKey
	State        State // of the deliveries it takes
	Since, Until time.Time
	Next         Seq // deliveries below this are done with
	Total        int // counted when it began
	Queued       int
	CreatedAt    time.Time
	FinishedAt   time.Time
}
