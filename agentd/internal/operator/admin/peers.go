package admin

import (
	"context"
	"encoding/json"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/exchange/messaging"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
)

// Peers adds the routes of peers.
func (a *API) Peers(s trust.Peers) {
	List(a, Route{"GET /peers", access.Read, "List peers"}, s.List)
	On(a, Route{"GET /peers/{id}", access.Read, "Show a peer"}, s.Get)
	Act(a, Route{"PATCH /peers/{id}", access.Admin, "Add or change a peer"}, s.Set)
	Act(a, Route{"POST /peers/{id}/trust", access.Admin, "Trust a peer"}, s.Trust)
	Act(a, Route{"POST /peers/{id}/limit", access.Admin, "Set the rates of a peer"}, s.Limit)
	Act(a, Route{"POST /peers/{id}/block", access.Admin, "Block a peer"}, s.BlockPeer)
	On(a, Route{"POST /peers/{id}/unblock", access.Admin, "Unblock a peer"}, s.Unblock)
	On(a, Route{"POST /peers/{id}/revoke-passport", access.Admin, "Revoke the passport of a peer"}, s.RevokePeerPassport)
	On(a, Route{"GET /peers/{id}/line", access.Read, "Show the line of DIDs of a peer"}, s.Line)
	Act(a, Route{"POST /peers/{id}/settle", access.Admin, "Name the DID under which a peer goes on"}, s.Settle)
	On(a, Route{"GET /peers/{id}/marks", access.Read, "List the marks against a peer"}, s.Marks)
	Act(a, Route{"POST /peers/{id}/clear-marks", access.Admin, "Clear marks against a peer"}, s.ClearMarks)
	On(a, Route{"GET /dids/{id}", access.Read, "Resolve a DID"}, func(ctx context.Context, id string) (json.RawMessage, error) {
		doc, err := s.Resolver.Resolve(ctx, id)
		if err != nil {
			return nil, err
		}
		return doc.MarshalJSON()
	})
}

// Messages adds the routes of the small protocols and of the outbox.
func (a *API) Messages(s *messaging.Service, queue outbox.Service) {
	On(a, Route{"POST /peers/{id}/ping", access.Connect, "Ping a peer"}, s.Ping)
	On(a, Route{"POST /peers/{id}/features", access.Connect, "Ask a peer for its features"}, s.Features)
	List(a, Route{"GET /messages", access.Read, "List basic messages"}, s.Texts)
	Create(a, Route{"POST /messages", access.Connect, "Send a basic message"}, s.Send)
	Create(a, Route{"POST /messages/pack", access.Admin, "Pack a message"}, s.Pack)
	List(a, Route{"GET /outbox", access.Read, "List queued messages"}, queue.List)
	List(a, Route{"GET /dead-letters", access.Read, "List dead letters"}, queue.DeadLetters)
	On(a, Route{"POST /dead-letters/{id}/retry", access.Admin, "Retry a dead letter"}, queue.Retry)
	Show(a, Route{"POST /dead-letters/retry", access.Admin, "Retry every dead letter"}, queue.RetryAll)
	On(a, Route{"DELETE /dead-letters/{id}", access.Admin, "Discard a dead letter"}, queue.Discard)
}
