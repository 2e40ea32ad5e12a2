package model

import "time"

// Activity counts the attempts of one minute that took about the same time.
type Activity struct {
	Minute    time.Time
	Latency   time.Duration // the upper bound of its bucket
	Succeeded int
	Failed    int
}
