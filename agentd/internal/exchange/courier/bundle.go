package courier

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/storage"
)

// Most of what a message costs is its envelope. So the messages that are ready for a peer
// at one moment share an envelope, if the peer reads such bundles. None waits for company.

const (
	// bundleWindow is how many envelopes of one queue may be on their way at once to such a
	// peer. It is small, so that under load the messages gather behind them.
	bundleWindow = 2
	// mostBundleBytes keeps a bundle under the limits that proxies usually have.
	mostBundleBytes = 512 << 10
)

// bundleRoom returns how large a bundle may go to a peer by a route, or zero if none may.
func (c *Courier) bundleRoom(r route, peer peers.Peer) int {
	if peer.Plain || r.mediated() {
		return 0
	}
	session, _ := peer.LiveSession(c.Self.DID(), c.DB.Now())
	const envelope = 8 << 10
	return max(0, min(session.BundleBytes, c.MaxSize, mostBundleBytes)-envelope)
}

// packedSize is no less than what an entry adds to a bundle. It gets two DIDs and a signature, and is
// then put in base64 three times.
func packedSize(entry outbox.Entry, self, peer string) int {
	const signature = 512
	return (len(entry.Message) + 4*len(self) + len(peer) + signature) * 5 / 2
}

// deliverAll is [Courier.deliver] for messages of different threads. It returns the outcome of each.
func (c *Courier) deliverAll(ctx context.Context, r route, peer peers.Peer, entries []outbox.Entry) []error {
	if len(entries) == 1 {
		return []error{c.deliver(ctx, r, peer, entries[0])}
	}
	answer, err := c.sendBundle(ctx, r, peer, entries)
	refusals, listed := refusalsIn(answer, len(entries))
	refusal, refused := errors.AsType[refusedError](err)
	switch {
	case listed:
		return c.concludeEach(ctx, r, peer, entries, answer, refusals)
	case errors.Is(err, errNoBundle), refused && !refusal.Passing():
		// What is wrong with a bundle says nothing of any one message, so none is dropped for it.
		return each(len(entries), func(i int) error { return c.deliver(ctx, r, peer, entries[i]) })
	case err == nil:
		err = c.deliveredAll(ctx, entries)
	}
	return slices.Repeat([]error{err}, len(entries))
}

// concludeEach acts on an answer that refuses some messages of a bundle, and so takes the others.
func (c *Courier) concludeEach(ctx context.Context, r route, peer peers.Peer, entries []outbox.Entry,
	answer *wire.Inbound, refusals []error,
) []error {
	var taken []outbox.Entry
	for i, entry := range entries {
		if refusals[i] == nil {
			taken = append(taken, entry)
		}
	}
	removed := c.deliveredAll(ctx, taken)
	return each(len(entries), func(i int) error {
		if refusals[i] == nil {
			return removed
		}
		return c.conclude(ctx, r, peer, entries[i], nil, c.explain(answer, refusals[i]))
	})
}

// deliveredAll takes delivered messages out of the outbox, in one commit.
func (c *Courier) deliveredAll(ctx context.Context, entries []outbox.Entry) error {
	return c.DB.Update(storage.Unhurried(ctx), func(tx *state.Tx) error {
		for _, entry := range entries {
			c.remove(tx, entry)
		}
		return nil
	})
}

// each runs count tasks together, and returns their errors.
func each(count int, task func(i int) error) []error {
	errs := make([]error, count)
	var tasks sync.WaitGroup
	for i := range count {
		tasks.Go(func() { errs[i] = task(i) })
	}
	tasks.Wait()
	return errs
}

var errNoBundle = errors.New("a message must go alone")

func (c *Courier) sendBundle(ctx context.Context, r route, peer peers.Peer, entries []outbox.Entry) (*wire.Inbound, error) {
	messages := make([]didcomm.Message, len(entries))
	for i, entry := range entries {
		m, err := entry.Dated(c.DB.Now(), c.Inbox.MaxAge)
		if err != nil || m.Type == core.TypeEmpty || m.Type == aps.TypeNegotiation {
			return nil, errNoBundle
		}
		messages[i] = *m
	}
	return c.attempt(ctx, r, peer, func(hop wire.Hop) (wire.Frame, error) { return c.Envelop(ctx, peer, messages, hop) })
}

// refusalsIn reads an answer to a bundle of count messages. If it refuses only some, listed
// is set, and the others were taken. A list that does not fit the bundle proves nothing.
func refusalsIn(answer *wire.Inbound, count int) (refusals []error, listed bool) {
	refusals = make([]error, count)
	var headers refusalHeaders
	if answer == nil || refusedID(answer) == "" || answer.Outer.Message.DecodeExtra(&headers) != nil {
		return refusals, false
	}
	for _, part := range headers.Parts {
		if part.Index < 0 || part.Index >= count {
			return refusals, false
		}
		refusals[part.Index] = refusedError{wire.RefusalIn(part.Problem)}
	}
	return refusals, len(headers.Parts) > 0
}
