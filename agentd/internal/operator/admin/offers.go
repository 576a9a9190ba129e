package admin

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/internal/b64"
)

// An offer is the request in an open invitation that names no recipient. Whoever
// knows its id can claim it, so only a caller with the scope "connect" is told that.

// ListConnections returns a page of the connections that the caller may learn of.
func ListConnections(ctx context.Context, s *connections.Service, filter api.ThreadFilter) (api.Page[api.Connection], error) {
	return withoutOffers(ctx, s.DB, s.List, filter, func(tx *state.Tx, c api.Connection) bool {
		return invitations.Claimable(tx, c.ID)
	})
}

// ListTransactions returns a page of the transactions that the caller may learn of.
func ListTransactions(ctx context.Context, s *transactions.Service, filter api.ThreadFilter) (api.Page[api.Transaction], error) {
	return withoutOffers(ctx, s.DB, s.List, filter, func(tx *state.Tx, t api.Transaction) bool {
		return invitations.Claimable(tx, t.ID) || invitations.Claimable(tx, t.Connection)
	})
}

// withoutOffers reads on while a page ends at an offer, since its cursor would be the offer's id.
func withoutOffers[T any](ctx context.Context, db *state.DB, list func(context.Context, api.ThreadFilter) (api.Page[T], error),
	filter api.ThreadFilter, offered func(*state.Tx, T) bool,
) (api.Page[T], error) {
	if access.CallerOf(ctx).Has(access.Connect) {
		return list(ctx, filter)
	}
	shown := api.Page[T]{Items: []T{}}
	limit := cmp.Or(filter.Limit, 100)
	for {
		filter.Limit = limit - len(shown.Items)
		page, err := list(ctx, filter)
		if err != nil {
			return api.Page[T]{}, err
		}
		var visible []T
		endsAtOffer, err := state.Read(ctx, db, func(tx *state.Tx) (bool, error) {
			visible = slices.DeleteFunc(slices.Clone(page.Items), func(item T) bool { return offered(tx, item) })
			last := len(page.Items) - 1
			return (last >= 0 && offered(tx, page.Items[last])) || invitations.Claimable(tx, idIn(page.Next)), nil
		})
		shown.Items, shown.Next = append(shown.Items, visible...), page.Next
		shown.ScannedTo = page.ScannedTo
		if err != nil || page.Next == "" || !endsAtOffer {
			return shown, err
		}
		filter.Cursor = page.Next
	}
}

// idIn returns the id of the thread that a cursor stands at.
func idIn(cursor string) string {
	key, _ := b64.Decode(cursor) // The list made it.
	return string(key[bytes.LastIndexByte(key, '|')+1:])
}

// ListEvents returns a page of events as the caller may see them. codes says whether to add consent codes.
func ListEvents(ctx context.Context, s *events.Service, filter api.EventFilter, codes bool) (api.Page[api.Event], error) {
	page, err := s.List(ctx, filter, codes)
	if err != nil {
		return page, err
	}
	return page, hideOffers(ctx, s.DB, page.Items)
}

// hideOffers empties the events about offers. They stay, so that the numbers have no gap.
func hideOffers(ctx context.Context, db *state.DB, list []api.Event) error {
	if access.CallerOf(ctx).Has(access.Connect) {
		return nil
	}
	return db.View(ctx, func(tx *state.Tx) error {
		for i, event := range list {
			if invitations.Claimable(tx, event.Subject) || invitations.Claimable(tx, event.Data["connection"]) {
				list[i].Subject, list[i].Data, list[i].Withheld = "", nil, string(access.Connect)
			}
		}
		return nil
	})
}
