package trust

import (
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// formerID stands for the issuers that were trusted once. What they had revoked by then stays revoked.
const formerID = "former"

const reasonRevoked = "its passport is revoked"

// never is the expiry that a lasting entry shows.
var never = time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC)

// authorities returns the ids of those who may revoke any peer's key.
func authorities(tx *state.Tx) []string {
	return append(issuers.Keys(tx, state.All(), -1), selfID, formerID)
}

func revokedBy(tx *state.Tx, issuerIDs []string, items ...string) bool {
	for _, item := range items {
		revokes := func(issuerID string) bool { return isRevoked(tx, issuerID, item) }
		if item != "" && slices.ContainsFunc(issuerIDs, revokes) {
			return true
		}
	}
	return false
}

func removeIssuer(tx *state.Tx, id, issuerDID string) {
	for _, key := range revoked.Keys(tx, state.Prefix(id), -1) {
		revoked.Add(tx, formerID+strings.TrimPrefix(key, id))
	}
	issuers.Delete(tx, id)
	events.Append(tx, "issuer.removed", issuerDID, nil)
}

// names lists the items by which a list can revoke a link. A did:web outlives
// its keys, so those count only against the DIDs that they rotated to.
func names(peer peers.Peer, link peers.Link) []string {
	if peers.IsWeb(link.DID) {
		return link.Shown
	}
	items := slices.Concat(link.Shown, keysIn(link.DID), []string{link.DID})
	if link.DID == peer.DID && peer.Passport != "" {
		items = append(items, peer.Passport, peer.Key)
	}
	return items
}

// keysIn returns the signing keys that a DID spells out.
func keysIn(id string) (keys []string) {
	if key, ok := strings.CutPrefix(id, "did:key:"); ok {
		return []string{key}
	}
	if elements, ok := strings.CutPrefix(id, "did:peer:2"); ok {
		for element := range strings.SplitSeq(elements, ".") {
			if key, ok := strings.CutPrefix(element, "V"); ok {
				keys = append(keys, key)
			}
		}
	}
	return keys
}

// lineOf returns a peer's line, with every link marked that is revoked or descends from one that is.
func lineOf(tx *state.Tx, peer peers.Peer) []peers.Link {
	links := peer.Links()
	if !revoked.IsEmpty(tx) { // Every message asks, and most nodes have no revocation.
		markListed(tx, peer, links)
	}
	for i, link := range links {
		if from := peers.IndexOf(links[:i], link.From); from >= 0 && links[from].Revoked {
			links[i].Revoked = true
		}
	}
	return links
}

// markListed marks the links that a revocation list names.
func markListed(tx *state.Tx, peer peers.Peer, links []peers.Link) {
	issuerIDs := authorities(tx)
	// A stored list does not say which DID signed it, so it stands for the
	// peer's own word only until the operator has dismissed one.
	revokers := issuerIDs
	if !slices.ContainsFunc(links, func(l peers.Link) bool { return l.Dismissed }) {
		revokers = append(slices.Clip(issuerIDs), peer.ID)
	}
	for i, link := range links {
		named := revokedBy(tx, revokers, names(peer, link)...)
		barredDomain := peers.IsWeb(link.DID) && revokedBy(tx, issuerIDs, link.DID)
		links[i].Revoked = link.Revoked || named || barredDomain
	}
}

func revokedIn(links []peers.Link, id string) bool {
	i := peers.IndexOf(links, id)
	return i >= 0 && links[i].Revoked
}

// descendsFromMark reports whether a DID, or one that it rotated from, is marked as revoked.
func descendsFromMark(links []peers.Link, id string) bool {
	i := peers.IndexOf(links, id)
	return i >= 0 && (links[i].Revoked || descendsFromMark(links[:i], links[i].From))
}

// selfRevoked returns a peer's line with what its own list revokes marked, and
// whether that is news. A dismissed DID can revoke nothing but itself.
func selfRevoked(peer peers.Peer, list aps.RevocationList) (links []peers.Link, news bool) {
	links = peer.Links()
	for i, link := range links {
		own := did.Same(link.DID, list.Issuer)
		if link.Revoked || (peer.Dismissed(list.Issuer) && !own) {
			continue
		}
		items := names(peer, link)
		// Format 1 did not keep the key by which a did:web moved, so it may be any.
		anyKey := own && items == nil && link.DID != peer.DID
		if slices.ContainsFunc(list.Revoked, func(item string) bool {
			return slices.Contains(items, item) || (anyKey && isSigningKey(item))
		}) {
			links[i].Revoked, news = true, true
		}
	}
	return links, news
}

// markRevoked stores a line's marks. If the present DID is newly among them,
// it ends the peer's sessions and its standing as an issuer.
func (r *Registry) markRevoked(tx *state.Tx, peer peers.Peer, links []peers.Link) {
	before := descendsFromMark(peer.Line, peer.DID)
	peer.Line = links
	links = lineOf(tx, peer)
	stopped := revokedIn(links, peer.DID)
	peers.Change(tx, peer.ID, func(p *peers.Peer) {
		p.Line = links
		if stopped {
			p.Sessions = nil
		}
	})
	if stopped && !before && peer.Stranger == "" {
		events.Append(tx, "peer.revoked", peer.DID, nil)
	}
	if stopped && issuers.Has(tx, peer.ID) {
		removeIssuer(tx, peer.ID, peer.DID)
		r.reassessAll(tx)
	}
}

// actOnRevocations stops the peers whose passport, key or DID is revoked.
func (r *Registry) actOnRevocations(tx *state.Tx) {
	for _, peerID := range peers.Known(tx) {
		peer, _ := peers.Peek(tx, peerID)
		if links := lineOf(tx, peer); revokedIn(links, peer.DID) {
			if !revokedIn(peer.Line, peer.DID) {
				r.markRevoked(tx, peer, links)
			}
		} else if peer.Passport != "" && r.Disowned(tx, peer, peer.Passport, peer.Key) {
			peers.Change(tx, peerID, func(p *peers.Peer) { p.Sessions, p.Passport, p.Key = nil, "", "" })
		}
	}
}

// revokedItems reports whether an authority has revoked one of a sender's keys or
// its passport, and whether a did:web has itself. Any other DID's own word is in its line.
func revokedItems(tx *state.Tx, peer peers.Peer, items ...string) (byIssuer, byItself bool) {
	byItself = peers.IsWeb(peer.DID) && revokedBy(tx, []string{peer.ID}, items...)
	return revokedBy(tx, authorities(tx), items...), byItself
}

// Disowned reports whether the passport or key that a peer shows is revoked,
// and if so stops the peer for good. A did:web's domain can prove a new key, so
// it is only blocked for a time, and not at all if it revoked the key itself.
func (r *Registry) Disowned(tx *state.Tx, peer peers.Peer, passportHash, key string) bool {
	byIssuer, byItself := revokedItems(tx, peer, passportHash, key)
	switch {
	case !byIssuer:
	case !peers.IsWeb(peer.DID):
		links := peer.Links()
		links[peers.IndexOf(links, peer.DID)].Revoked = true
		r.markRevoked(tx, peer, links)
	case Blocked(tx, peer) == nil:
		r.Block(tx, peer.ID, reasonRevoked, r.BlockFor)
	}
	return byIssuer || byItself
}

// Stopped returns the lasting entry of a peer that is revoked or contested, or
// nil. No time and no unblocking ends it: the operator settles it.
func Stopped(tx *state.Tx, peer peers.Peer) *api.Block {
	switch {
	case revokedIn(lineOf(tx, peer), peer.DID):
		return &api.Block{Reason: reasonRevoked, Expires: never, Lasting: true}
	case peer.Contested:
		return &api.Block{Reason: "it is contested: one of its keys rotated to two DIDs", Expires: never, Lasting: true}
	}
	return nil
}

// Genuine fails unless a sender, which proved itself with the given keys, speaks for its record.
func Genuine(tx *state.Tx, peer peers.Peer, sender string, keys ...did.Key) error {
	if stop := Stopped(tx, peer); stop != nil {
		return aps.Blacklisted.Errorf("the DID is blacklisted, because %s; "+
			"this node's operator can run `agentd peer settle`", stop.Reason)
	}
	if peer.Dismissed(sender) {
		return aps.Blacklisted.Errorf("this node's operator has settled that the peer has another DID")
	}
	for _, key := range keys {
		if key.ID == "" || revoked.IsEmpty(tx) {
			continue
		}
		if byIssuer, byItself := revokedItems(tx, peer, key.Public.Multibase()); byIssuer || byItself {
			return aps.AuthFailed.Errorf("the sender's key is revoked")
		}
	}
	return nil
}

// discredited reports whether what a peer's DID signed may be a thief's work.
func discredited(tx *state.Tx, peerID, signer string) bool {
	peer, ok := peers.Peek(tx, peerID)
	return ok && (peer.Dismissed(signer) || Stopped(tx, peer) != nil)
}
