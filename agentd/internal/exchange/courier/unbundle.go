package courier

import (
	"context"
	"sync"

	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
)

// takeBundle takes in each message of a bundle as if it had come alone. They are of
// different threads, so they are handled together, and share commits. If any is
// refused, the bundle is not acknowledged, and the refusal lists those.
func (c *Courier) takeBundle(ctx context.Context, a *arrival) error {
	from, err := c.Inbox.Screen(ctx, a.in)
	if err != nil {
		return err
	}
	causes := make([]error, len(a.in.Parts))
	var handlers sync.WaitGroup
	for i, part := range a.in.Parts {
		if !c.frames.TryAcquire(1) {
			causes[i] = c.takePart(ctx, a.in, part)
			continue
		}
		handlers.Add(1)
		c.start(func() {
			defer handlers.Done()
			defer c.frames.Release(1)
			causes[i] = c.takePart(ctx, a.in, part)
		})
	}
	handlers.Wait()

	var first error
	for i, cause := range causes {
		if cause == nil {
			continue
		}
		refusal := wire.RefusalOf(cause)
		a.refusedParts = append(a.refusedParts, refusedPart{i, refusal.Problem()})
		if first == nil {
			first = cause // It stands for them all in the status and the log, and is counted there.
		} else {
			c.Metrics.Refusals.WithLabelValues(refusal.Code).Inc()
		}
	}
	if first == nil {
		a.receipt = inbox.Receipt{Peer: from, Fresh: true}
	}
	return first
}

func (c *Courier) takePart(ctx context.Context, bundle *wire.Inbound, part wire.Part) error {
	in, err := c.OpenPart(ctx, bundle, part)
	if err != nil {
		return err
	}
	if isPickup(in.Message.Type) {
		return wire.Refuse(wire.CodeInvalid, "a message that is answered on its carrier cannot be in a bundle")
	}
	_, err = c.accept(ctx, in)
	return err
}
