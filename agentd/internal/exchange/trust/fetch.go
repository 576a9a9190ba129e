package trust

import (
	"cmp"
	"context"
	"errors"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/internal/web"
	"github.com/peeragent/agentd/protocols/aps"
)

// TopicLists is notified when there is a new list to fetch.
const TopicLists = "lists"

// Fetch returns the body at a URL that a peer named.
func (r *Registry) Fetch(ctx context.Context, url string) ([]byte, error) {
	return web.Get(ctx, r.HTTP, url, r.MaxFetch)
}

// Refresh fetches the lists of the issuers that this node trusts or was
// attested by, in case a push was missed. Then it tells peers whose standing
// has changed with time alone. An issuer that is away is logged and no error:
// its list goes stale, which is the safeguard.
func (r *Registry) Refresh(ctx context.Context) error {
	urls, err := state.Read(ctx, r.DB, func(tx *state.Tx) (map[string]string, error) {
		ids := issuers.Keys(tx, state.All(), -1)
		for _, a := range r.held(tx) {
			ids = append(ids, a.IssuerID)
		}
		urls := map[string]string{}
		for _, id := range ids {
			issuer, _ := issuers.Peek(tx, id)
			peer, _ := peers.Peek(tx, id)
			urls[id] = cmp.Or(viewIssuer(tx, id, issuer).URL, peer.PublicURL(ListPath))
		}
		return urls, nil
	})
	if err != nil {
		return err
	}
	for id, url := range urls {
		if err := r.fetchList(ctx, id, url); err != nil && ctx.Err() == nil {
			r.Log.Warn("cannot fetch a revocation list", "url", url, "error", err)
		}
	}
	return peers.Walk(ctx, r.DB, r.outdated, r.Negotiate)
}

func (r *Registry) fetchList(ctx context.Context, issuerID, url string) error {
	if url == "" {
		return nil
	}
	body, err := r.Fetch(ctx, url)
	if err != nil {
		return err
	}
	list, err := aps.Parse[aps.RevocationList](body)
	if err == nil {
		err = Verify(ctx, r.Resolver, list)
	}
	if err != nil {
		return err
	}
	return r.DB.Update(ctx, func(tx *state.Tx) error {
		if r.idOf(tx, list.Claims.Issuer) != issuerID {
			return errors.New("it is another issuer's list")
		}
		r.takeList(tx, list)
		return nil
	})
}
