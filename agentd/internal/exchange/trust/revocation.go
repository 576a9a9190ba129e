package trust

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm/did"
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
	return !revoked.IsEmpty(tx) && revoked.Has(tx, state.Key(issuerID, state.Hash(item)))
}

// addRevoked records an item. A signing key takes with it the key derived from
// it for encryption, by which alone a plain peer can prove itself.
func addRevoked(tx *state.Tx, issuerID, item string) {
	revoked.Add(tx, state.Key(issuerID, state.Hash(item)))
	if !isSigningKey(item) {
		return
	}
	if key, err := did.ParseMultibase(item); err == nil && key.Curve() == did.Ed25519 {
		revoked.Add(tx, state.Key(issuerID, state.Hash(key.AgreementKey().Multibase())))
	}
}

// isSigningKey reports whether an item starts as an Ed25519 key in multibase does.
func isSigningKey(item string) bool { return strings.HasPrefix(item, "z6Mk") }

// Revoked reports whether the issuer with the given DID has revoked an item,
// or that DID's word counts for nothing.
func (r *Registry) Revoked(tx *state.Tx, issuer, item string) bool {
	issuerID := r.idOf(tx, issuer)
	return isRevoked(tx, issuerID, item) || discredited(tx, issuerID, issuer)
}

// keepsLists reports whether lists that a DID signed are stored. Any other
// list can only revoke its signer's own key.
func keepsLists(issuer peers.Peer, signer string) bool {
	return issuer.Stranger == "" && !issuer.Dismissed(signer)
}

// tellsNews reports whether taking a peer's list would change anything.
func tellsNews(tx *state.Tx, issuer peers.Peer, list aps.RevocationList) bool {
	if _, news := selfRevoked(issuer, list); news || !keepsLists(issuer, list.Issuer) {
		return news
	}
	stored, _ := lists.Peek(tx, issuer.ID)
	unheard := func(item string) bool { return !isRevoked(tx, issuer.ID, item) }
	return list.Sequence > stored.Sequence || slices.ContainsFunc(list.Revoked, unheard)
}

// takeList acts on a verified list, and stores it unless a newer one is stored.
// Its revocations count whatever its number, or a thief could shut out the
// owner's list by signing a higher one first.
func (r *Registry) takeList(tx *state.Tx, signed aps.Signed[aps.RevocationList]) {
	list, issuerID := signed.Claims, r.idOf(tx, signed.Claims.Issuer)
	issuer, known := peers.Peek(tx, issuerID)
	if links, news := selfRevoked(issuer, list); known && news {
		r.markRevoked(tx, issuer, links)
	}
	if !keepsLists(issuer, list.Issuer) {
		return
	}
	news := false
	for _, item := range list.Revoked {
		if !isRevoked(tx, issuerID, item) {
			addRevoked(tx, issuerID, item)
			news = true
		}
	}
	old, _ := listDocuments.Get(tx, issuerID)
	newer := list.Sequence > old.Claims.Sequence
	if newer {
		listDocuments.Put(tx, issuerID, signed)
		// A list dated ahead would never go stale.
		updated := slices.MinFunc([]time.Time{list.Updated, tx.Now}, time.Time.Compare)
		lists.Put(tx, issuerID, listState{list.Sequence, updated, list.URL})
		r.replaceBlacklist(tx, issuerID, old.Claims, list)
	}
	if news {
		events.Append(tx, "revocation.recorded", list.Issuer, nil)
		r.actOnRevocations(tx)
	}
	if news || newer {
		r.reassessAll(tx)
	}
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
		edit(&next)
		shortenBlocks(next.Blacklist, r.DB.Now())
		if r.Self.URL != "" {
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
