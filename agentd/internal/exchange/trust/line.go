package trust

import (
	"context"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// Threads knows this node's connections and transactions. Package reconcile implements it.
type Threads interface {
	// AnyWith reports whether there is a thread with a peer that is open or was ever authorized.
	AnyWith(tx *state.Tx, peerID string) bool
	// Move gives one record's threads to another.
	Move(tx *state.Tx, fromID, toID string)
	// CatchUp has this node and a peer fetch the messages that either missed.
	CatchUp(tx *state.Tx, peer peers.Peer)
}

func find(tx *state.Tx, peerDID string) (peers.Peer, error) {
	peer, ok := peers.Find(tx, peerDID)
	if !ok {
		return peer, fault.NotFound("peer", peerDID, "peer list")
	}
	return peer, nil
}

func viewLine(tx *state.Tx, peer peers.Peer) api.Line {
	links := lineOf(tx, peer)
	line := api.Line{Peer: peer.DID, Revoked: revokedIn(links, peer.DID), Contested: peer.Contested}
	for _, move := range peer.Proposed {
		line.Proposed = append(line.Proposed, move.DID)
	}
	for _, link := range links {
		role := api.LinkRival
		switch {
		case link.DID == peer.DID:
			role = api.LinkPresent
		case link.Dismissed:
			role = api.LinkDismissed
		case peer.Is(link.DID):
			role = api.LinkEarlier
		}
		line.Links = append(line.Links, api.Link{DID: link.DID, From: link.From, Role: role, Revoked: link.Revoked})
	}
	return line
}

// Line returns every DID of a peer's line.
func (s Peers) Line(ctx context.Context, peerDID string) (api.Line, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Line, error) {
		peer, err := find(tx, peerDID)
		return viewLine(tx, peer), err
	})
}

// Settle moves a peer's record, with its connections, limits and trust, to the
// DID that the operator knows to be the owner's, and dismisses every other.
func (s Peers) Settle(ctx context.Context, peerDID string, in api.PeerSettlement) (api.Line, error) {
	if err := did.Validate(in.As); err != nil {
		return api.Line{}, fault.Invalid("--as must be the owner's DID: %v", err)
	}
	if err := s.CheckDID(ctx, in.As); err != nil {
		return api.Line{}, err
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Line, error) {
		if _, err := find(tx, peerDID); err != nil {
			return api.Line{}, err
		}
		peer := peers.Ensure(tx, peerDID)
		links := lineOf(tx, peer)
		if i := peers.IndexOf(links, in.As); i >= 0 && peers.IsWeb(in.As) {
			links[i] = peers.Link{DID: links[i].DID} // Its domain speaks for it, whatever its keys did.
		}
		if i := slices.IndexFunc(peer.Proposed, func(m peers.Move) bool { return did.Same(m.DID, in.As) }); i >= 0 && peers.IndexOf(links, in.As) < 0 {
			links[peers.IndexOf(links, peer.DID)].Shown = peer.Proposed[i].Keys
			links = append(links, peers.Link{DID: in.As, From: peer.DID})
			peer.Line = links
			links = lineOf(tx, peer)
		}
		if err := s.checkOwner(tx, peer, links, in.As); err != nil {
			return api.Line{}, err
		}
		if own := peers.IDOf(tx, in.As); own != peer.ID {
			moveAttestations(tx, own, peer.ID)
			s.Threads.Move(tx, own, peer.ID)
		}
		peers.Settle(tx, peer, links, in.As)
		// A rival may have signed a list with a number that the owner would never reach.
		lists.Delete(tx, peer.ID)
		if list, ok := listDocuments.Get(tx, peer.ID); ok {
			s.replaceBlacklist(tx, peer.ID, list.Claims, aps.RevocationList{})
			listDocuments.Delete(tx, peer.ID)
		}
		settled := peers.Change(tx, peer.ID, func(p *peers.Peer) {
			if p.Block != nil && p.Block.Reason == reasonRevoked {
				p.Block = nil
			}
		})
		events.Append(tx, "peer.settled", settled.DID, events.Data{"prior": peer.DID})
		s.Negotiate(tx, peer.ID)
		s.reassessAll(tx)
		s.Threads.CatchUp(tx, settled)
		tx.Notify(state.Key(outbox.Topic, peer.ID))
		return viewLine(tx, settled), nil
	})
}

// checkOwner refuses a DID that a thief may hold, or that is another party here.
func (s Peers) checkOwner(tx *state.Tx, peer peers.Peer, links []peers.Link, owner string) error {
	other := peers.Lookup(tx, owner)
	apart := other.ID != peer.ID
	hasRotated := slices.ContainsFunc(links, func(l peers.Link) bool { return did.Same(l.From, owner) })
	switch {
	case revokedIn(links, owner) || (apart && revokedIn(lineOf(tx, other), owner)):
		return fault.Conflict("%s is revoked, or a revoked key rotated to it; "+
			"the owner gets a new DID with `agentd key compromise`", owner)
	case hasRotated && !peers.IsWeb(owner):
		return fault.Conflict("the key of %s has rotated to another DID, so it cannot be the owner's alone; "+
			"the owner gets a new DID with `agentd key compromise`", owner)
	case apart && (len(other.Links()) > 1 || issuers.Has(tx, other.ID) || s.Threads.AnyWith(tx, other.ID)):
		return fault.Conflict("%s has connections, transactions, earlier DIDs or an issuer's standing of its own here, "+
			"and two peers are never merged; reject what waits under it, or leave it a peer of its own", owner)
	}
	return nil
}

// moveAttestations keeps what issuers said of the owner's own record. The
// operator's word on the settled record stands.
func moveAttestations(tx *state.Tx, fromID, toID string) {
	for _, a := range state.Records(tx, attestations.Table, state.Prefix(fromID)) {
		attestations.Delete(tx, state.Key(fromID, a.Hash))
		vouched := slices.ContainsFunc(state.Records(tx, attestations.Table, state.Prefix(toID)), func(b attestation) bool { return b.Local })
		if !a.Local || !vouched {
			attestations.Put(tx, state.Key(toID, a.Hash), a)
		}
	}
}
