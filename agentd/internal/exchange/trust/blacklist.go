package trust

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// barred holds issuers' blacklists, by subject id|issuer id.
const barred state.Temporary[api.Block] = "barred"

// Blocked returns the entry that bars a peer, the operator's or a trusted issuer's, or nil.
func Blocked(tx *state.Tx, peer peers.Peer) *api.Block {
	if peer.Block != nil && tx.Now.Before(peer.Block.Expires) {
		return peer.Block
	}
	for key, block := range barred.Scan(tx, state.Prefix(peer.ID)) {
		if _, trusted := ceiling(tx, strings.TrimPrefix(key, peer.ID+"|")); trusted {
			return &block
		}
	}
	return nil
}

// Barred fails with A2A-009 if a peer is on the blacklist.
func (r *Registry) Barred(tx *state.Tx, peer peers.Peer) error {
	if block := Blocked(tx, peer); block != nil {
		return aps.Blacklisted.Errorf("the DID is blacklisted until %s", block.Expires.Format(time.RFC3339))
	}
	return nil
}

// Block puts a peer on the blacklist. Every entry expires, because a lasting
// one needs an adjudication that a single node cannot give.
func (r *Registry) Block(tx *state.Tx, peerID, reason string, length time.Duration) {
	block := &api.Block{Reason: reason, Expires: tx.Now.Add(length).Truncate(time.Second)}
	peer := peers.Change(tx, peerID, func(p *peers.Peer) { p.Block = block })
	events.Append(tx, "peer.blocked", peer.DID, events.Data{"expires": block.Expires.Format(time.RFC3339)})
}

// Failed counts a failed authentication against a peer (section 23.9.2).
// Count only a proof that the peer's own key made for a live handshake, or
// anyone could lock a victim out by forgery or replay.
func (r *Registry) Failed(tx *state.Tx, peerID string) {
	const mostInADay = 20
	peer := peers.Change(tx, peerID, func(p *peers.Peer) {
		p.Failures++
		p.Cooldown = tx.Now.Add(aps.Cooldown(p.Failures))
		p.RecentFailures = append(slices.DeleteFunc(p.RecentFailures, func(t time.Time) bool { return tx.Now.Sub(t) >= 24*time.Hour }), tx.Now)
	})
	if len(peer.RecentFailures) > mostInADay {
		r.Block(tx, peerID, "it failed to authenticate more than 20 times in a day", r.BlockFor)
	}
}

// publishBlock sets a DID's entry in this node's own list or, with no expiry, removes it.
func (r *Registry) publishBlock(ctx context.Context, id string, expires time.Time) error {
	isEntry := func(e aps.BlacklistEntry) bool { return e.DID == id }
	list, err := r.storedList(ctx)
	if err != nil || (expires.IsZero() && !slices.ContainsFunc(list.Claims.Blacklist, isEntry)) {
		return err
	}
	return r.publish(ctx, func(l *aps.RevocationList) {
		if l.Blacklist = slices.DeleteFunc(l.Blacklist, isEntry); !expires.IsZero() {
			l.Blacklist = append(l.Blacklist, aps.BlacklistEntry{DID: id, Expires: expires})
		}
	}, nil)
}
