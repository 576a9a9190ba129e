package trust

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// ListPath is where a node publishes its revocation list.
const ListPath = "/aps/revocations"

// listRefresh is how old this node's own list may be when it is handed out.
const listRefresh = 10 * time.Minute

var lists = state.NewMemo[listState]("revocation_lists") // issuer id

const (
	listDocuments state.Table[aps.Signed[aps.RevocationList]] = "revocation_documents" // issuer id
	// revoked only grows, so a stolen key cannot take a revocation back.
	revoked state.Index = "revoked" // issuer id|hash of the item
)

type listState struct {
	Sequence int64     `json:"sequence"`
	Updated  time.Time `json:"updated"`
	URL      string    `json:"url,omitempty"`
}

func isRevoked(tx *state.Tx, issuerID, item string) bool {
	return revoked.Has(tx, state.Key(issuerID, state.Hash(item)))
}

// Revoked reports whether the issuer with the given DID has revoked an item.
func (r *Registry) Revoked(tx *state.Tx, issuer, item string) bool {
	return isRevoked(tx, r.idOf(tx, issuer), item)
}

// takeList stores a verified list, unless a newer one is stored.
func (r *Registry) takeList(tx *state.Tx, signed aps.Signed[aps.RevocationList]) {
	list, issuerID := signed.Claims, r.idOf(tx, signed.Claims.Issuer)
	old, _ := listDocuments.Get(tx, issuerID)
	if list.Sequence <= old.Claims.Sequence {
		return
	}
	listDocuments.Put(tx, issuerID, signed)
	// A list dated ahead would never go stale.
	lists.Put(tx, issuerID, listState{list.Sequence, slices.MinFunc([]time.Time{list.Updated, tx.Now}, time.Time.Compare), list.URL})
	news := false
	for _, item := range list.Revoked {
		if !isRevoked(tx, issuerID, item) {
			revoked.Add(tx, state.Key(issuerID, state.Hash(item)))
			news = true
		}
	}
	for _, entry := range old.Claims.Blacklist {
		barred.Delete(tx, state.Key(r.idOf(tx, entry.DID), issuerID))
	}
	for _, entry := range list.Blacklist {
		block := api.Block{Reason: "it is on the blacklist of the issuer " + list.Issuer, Expires: entry.Expires}
		barred.Put(tx, state.Key(r.idOf(tx, entry.DID), issuerID), block, entry.Expires)
	}
	if news {
		events.Append(tx, "revocation.recorded", list.Issuer, nil)
		r.actOnRevocations(tx, issuerID, list.Issuer)
	}
	r.reassessAll(tx)
}

// actOnRevocations ends the sessions of those whose passport, key or DID is now revoked.
func (r *Registry) actOnRevocations(tx *state.Tx, issuerID, issuerDID string) {
	if issuers.Has(tx, issuerID) && isRevoked(tx, issuerID, issuerDID) {
		issuers.Delete(tx, issuerID) // It says that its own key is in other hands.
		events.Append(tx, "issuer.removed", issuerDID, nil)
	}
	for _, peerID := range peers.Known(tx) {
		if peer, _ := peers.Peek(tx, peerID); peer.Passport != "" && r.Disowned(tx, peer, peer.Passport, peer.Key) {
			peers.Change(tx, peerID, func(p *peers.Peer) { p.Sessions, p.Passport, p.Key = nil, "", "" })
		}
	}
}

// Disowned reports whether a peer's passport, key or DID is revoked, by the peer
// itself or by a trusted issuer, and if so blacklists it. A did:web that revoked
// its own key is not blacklisted, since its domain can prove a new one.
func (r *Registry) Disowned(tx *state.Tx, peer peers.Peer, passportHash, key string) bool {
	by := func(issuerID string) bool {
		return isRevoked(tx, issuerID, passportHash) || isRevoked(tx, issuerID, key) || isRevoked(tx, issuerID, peer.DID)
	}
	byIssuer, byItself := slices.ContainsFunc(append(issuers.Keys(tx, state.All(), -1), selfID), by), by(peer.ID)
	if (byIssuer || (byItself && !strings.HasPrefix(peer.DID, "did:web:"))) && Blocked(tx, peer) == nil {
		r.Block(tx, peer.ID, "its passport is revoked", r.BlockFor)
	}
	return byIssuer || byItself
}

// List returns this node's own revocation list, signed recently.
func (r *Registry) List(ctx context.Context) (aps.Signed[aps.RevocationList], error) {
	list, err := r.storedList(ctx)
	if err != nil || (list.Claims.Issuer == r.Self.DID() && r.DB.Now().Sub(list.Claims.Updated) < listRefresh) {
		return list, err
	}
	return r.amend(ctx, func(*aps.RevocationList) {}, func(*state.Tx, aps.Signed[aps.RevocationList]) error { return nil })
}

func (r *Registry) storedList(ctx context.Context) (aps.Signed[aps.RevocationList], error) {
	return state.Read(ctx, r.DB, func(tx *state.Tx) (aps.Signed[aps.RevocationList], error) {
		list, _ := listDocuments.Get(tx, selfID)
		return list, nil
	})
}

// Revoke adds items to this node's list and pushes it to its peers. also, if
// set, runs in the same commit.
func (r *Registry) Revoke(ctx context.Context, items []string, also func(*state.Tx) error) error {
	return r.publish(ctx, func(l *aps.RevocationList) {
		l.Revoked = slices.Compact(slices.Sorted(slices.Values(append(l.Revoked, items...))))
	}, also)
}

func (r *Registry) publish(ctx context.Context, edit func(*aps.RevocationList), also func(*state.Tx) error) error {
	_, err := r.amend(ctx, edit, func(tx *state.Tx, list aps.Signed[aps.RevocationList]) error {
		r.push(tx, aps.Credentials{RevocationLists: []aps.Signed[aps.RevocationList]{list}})
		if also == nil {
			return nil
		}
		return also(tx)
	})
	return err
}

// amend signs the next list outside the write transaction, and starts over if
// another writer got there first.
func (r *Registry) amend(ctx context.Context, edit func(*aps.RevocationList), also func(*state.Tx, aps.Signed[aps.RevocationList]) error) (aps.Signed[aps.RevocationList], error) {
	errOvertaken := errors.New("the list changed")
	for {
		old, err := r.storedList(ctx)
		if err != nil {
			return old, err
		}
		self := r.Self.Get()
		next := old.Claims.Next(self.DID, r.DB.Now())
		if edit(&next); r.Self.URL != "" {
			next.URL = r.Self.URL + ListPath
		}
		signed, err := aps.Sign(next, self.Signing)
		if err != nil {
			return old, err
		}
		err = r.DB.Update(ctx, func(tx *state.Tx) error {
			if stored, _ := lists.Peek(tx, selfID); stored.Sequence != old.Claims.Sequence {
				return errOvertaken
			}
			r.takeList(tx, signed)
			return also(tx, signed)
		})
		if !errors.Is(err, errOvertaken) {
			return signed, err
		}
	}
}
