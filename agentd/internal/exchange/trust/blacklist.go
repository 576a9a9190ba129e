package trust

import (
	"context"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// barred holds issuers' blacklists, by subject id|issuer id.
const barred state.Temporary[api.Block] = "barred"

// LongestBlock is the longest that an entry lasts. A longer one is as good as
// permanent, for which section 23.9.3 requires an adjudication.
const LongestBlock = 365 * 24 * time.Hour

// Blocked returns the entry that bars a peer, the operator's or a trusted issuer's, or nil.
func Blocked(tx *state.Tx, peer peers.Peer) *api.Block {
	if stop := Stopped(tx, peer); stop != nil {
		return stop
	}
	if peer.Block != nil {
		if block := inForce(tx, *peer.Block); block != nil {
			return block
		}
	}
	if barred.Index().IsEmpty(tx) {
		return nil
	}
	return barredByIssuer(tx, peer.ID)
}

func barredByIssuer(tx *state.Tx, peerID string) *api.Block {
	for key, entry := range state.ScanTemporary(tx, barred, state.Prefix(peerID)) {
		_, trusted := ceiling(tx, state.LastPart(key))
		if block := inForce(tx, entry); trusted && block != nil {
			return block
		}
	}
	return nil
}

// inForce returns an entry cut to [LongestBlock], or nil if it has ended. An
// entry of format 1 has no start, and counts from the upgrade.
func inForce(tx *state.Tx, block api.Block) *api.Block {
	since := block.Since
	if since.IsZero() {
		since = state.LeftFormat1(tx)
	}
	if latest := since.Add(LongestBlock); !since.IsZero() && block.Expires.After(latest) {
		block.Expires = latest
	}
	if !tx.Now.Before(block.Expires) {
		return nil
	}
	return &block
}

// replaceBlacklist stores an issuer's entries. One that is repeated keeps its
// start, or each new list would make it last longer.
func (r *Registry) replaceBlacklist(tx *state.Tx, issuerID string, old, list aps.RevocationList) {
	earlier := map[string]api.Block{}
	for _, entry := range old.Blacklist {
		key := state.Key(r.idOf(tx, entry.DID), issuerID)
		if block, ok := barred.Get(tx, key); ok {
			earlier[key] = block
		}
		barred.Delete(tx, key)
	}
	for _, entry := range list.Blacklist {
		key := state.Key(r.idOf(tx, entry.DID), issuerID)
		block := api.Block{Reason: "it is on the blacklist of the issuer " + list.Issuer, Since: tx.Now, Expires: entry.Expires}
		overlong := entry.Expires.Sub(tx.Now) > LongestBlock
		if before, ok := earlier[key]; ok && (overlong || before.Expires.Equal(entry.Expires)) {
			block.Since = before.Since
		}
		barred.Put(tx, key, block, entry.Expires)
	}
}

// shortenBlocks cuts the entries that this node publishes to [LongestBlock].
func shortenBlocks(entries []aps.BlacklistEntry, now time.Time) {
	latest := now.Add(LongestBlock).Truncate(time.Second)
	for i := range entries {
		if entries[i].Expires.After(latest) {
			entries[i].Expires = latest
		}
	}
}

// Barred fails with A2A-009 if a peer is on the blacklist.
func (r *Registry) Barred(tx *state.Tx, peer peers.Peer) error {
	if block := Blocked(tx, peer); block != nil {
		if block.Lasting {
			return Genuine(tx, peer, peer.DID)
		}
		return aps.Blacklisted.Errorf("the DID is blacklisted until %s", block.Expires.Format(time.RFC3339))
	}
	return nil
}

// Block puts a peer on the blacklist. Every entry expires, because a lasting
// one needs an adjudication that a single node cannot give.
func (r *Registry) Block(tx *state.Tx, peerID, reason string, length time.Duration) {
	block := &api.Block{Reason: reason, Since: tx.Now.Truncate(time.Second), Expires: tx.Now.Add(length).Truncate(time.Second)}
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
