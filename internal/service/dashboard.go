package service

import (
	"context"
	"errors"

	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/store"
)

// ErrAlreadyDone is what Once returns for a form that has been acted on.
var ErrAlreadyDone = errors.New("the form has been sent before")

// Once runs act unless this session has sent the form with this id before, to any node.
// A refusal by act leaves the form unused. After any other failure it may have had its effect.
func (s *Service) Once(ctx context.Context, session Session, formID string, act func() error) error {
	// The mark is a row among the sessions, so that it ends with its own. No key issued it, so it lets nobody in.
	mark := &model.Session{Hash: model.HashToken(session.Token + " sent " + formID), Kind: model.BrowserSession, ExpiresAt: session.ExpiresAt}
	if err := s.c.Store.AddSession(ctx, mark); err != nil {
		if _, missing := s.c.Store.Session(ctx, mark.Kind, mark.Hash); missing == nil {
			return ErrAlreadyDone
		}
		return err
	}
	err := act()
	if _, refused := errors.AsType[*Error](err); refused {
		_ = s.c.Store.DeleteSession(ctx, mark.Hash) // at worst, the form has to be opened again
	}
	return err
}

// ReplayDone returns how many of the deliveries that a replay has queued are finished again. The replay must come from GetReplay.
//
// After an outage, its range also holds deliveries that are still on their first schedule. Waiting counts those, so they are taken off.
// Only so many are looked at, and with more of them the answer is too low until they finish.
func (t *Scope) ReplayDone(ctx context.Context, replay Replay) (int, error) {
	const lookedAt = 5000
	endpoint, err := t.endpoint(replay.EndpointID)
	if err != nil {
		return 0, err
	}
	outstanding := *replay.Waiting
	for _, state := range []model.State{model.StateBlocked, model.StateScheduled} {
		waiting, err := t.s.c.Store.OldestIn(ctx, store.Partition{Endpoint: endpoint.Key, State: state},
			model.SeqAt(replay.Since), model.SeqAt(replay.Until), lookedAt)
		if err != nil {
			return 0, err
		}
		for _, delivery := range waiting {
			// A cancelled delivery may never have been tried, and then looks the same once it is replayed.
			if delivery.RoundStart == 0 && replay.Status != model.Cancelled {
				outstanding--
			}
		}
	}
	return max(replay.Queued-max(outstanding, 0), 0), nil
}
