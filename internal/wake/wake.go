// Package wake tells a background loop to look again.
package wake

// Signal is received from by one loop. Wake-ups that come while it is busy count as one.
type Signal chan struct{}

// New returns a signal that has not been sent.
func New() Signal { return make(Signal, 1) }

// Send never blocks.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}
