package trust

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
)

// lowestReputation is the score below which a peer is blacklisted (section 23.9.3).
const lowestReputation = 0.1

func answered(peerID string) string { return state.Key("negotiated", peerID) }

// Require fails with A2A-002 unless both sides allow the class. Its words are
// for the peer's operator. A plain peer has no trust level to meet.
func (r *Registry) Require(tx *state.Tx, peer peers.Peer, class aps.Class) error {
	return r.require(tx, peer, class, "the peer", "this node")
}

// Allows is [Registry.Require] in words for this node's operator.
func (r *Registry) Allows(tx *state.Tx, peer peers.Peer, class aps.Class) error {
	if stop := Stopped(tx, peer); stop != nil {
		return aps.Blacklisted.Errorf("%s is on this node's blacklist, because %s; see `agentd peer line`", peer.DID, stop.Reason)
	}
	if err := r.Barred(tx, peer); err != nil {
		return aps.Blacklisted.Errorf("%s is on this node's blacklist; see `agentd peer show`", peer.DID)
	}
	return r.require(tx, peer, class, "this node", "the peer")
}

// Trusts is [Registry.Allows] for what a plain peer too may do only with the standing for it.
func (r *Registry) Trusts(tx *state.Tx, peer peers.Peer, class aps.Class) bool {
	return r.Allows(tx, peer, class) == nil && r.Standing(tx, peer.ID).Lacks(r.Thresholds.Of(class)) == nil
}

func (r *Registry) require(tx *state.Tx, peer peers.Peer, class aps.Class, us, them string) error {
	if peer.Plain {
		return nil
	}
	var missing []string
	add := func(judge, judged, judgedDID string, lacks []string) {
		if len(lacks) == 0 {
			lacks = []string{"what a raised threshold asks"}
		}
		missing = append(missing, fmt.Sprintf("%s does not trust %s to %s: it lacks %s; %s's operator can run `agentd peer trust %s --for %s`",
			judge, judged, class, strings.Join(lacks, ", "), judge, judgedDID, class))
	}
	if lacks := r.Standing(tx, peer.ID).Lacks(r.Thresholds.Of(class)); lacks != nil {
		add(us, them, peer.DID, lacks)
	}
	if peer.Theirs.Sequence != 0 && !peer.Theirs.Grants(class) {
		add(them, us, r.Self.DID(), peer.Theirs.Standing().Lacks(aps.Thresholds(nil).Of(class)))
	}
	if missing == nil {
		return nil
	}
	return aps.TrustInsufficient.Errorf("%s", strings.Join(missing, ". Also, "))
}

// Confirm asks a peer for its present offer if its last one does not allow
// the class, since its operator may have changed that a moment ago.
func (r *Registry) Confirm(ctx context.Context, peer peers.Peer, class aps.Class) error {
	if peer.Plain || peer.LastSession == "" || peer.Theirs.Grants(class) {
		return nil
	}
	if err := r.DB.Update(ctx, func(tx *state.Tx) error {
		r.Negotiate(tx, peer.ID)
		return nil
	}); err != nil {
		return err
	}
	_, err := state.Await(ctx, r.DB, answered(peer.ID), time.Second, func(tx *state.Tx) (struct{}, bool, error) {
		now, _ := peers.Peek(tx, peer.ID)
		return struct{}{}, now.Answers != peer.Answers, nil
	})
	return err
}

func (r *Registry) offer(tx *state.Tx, peer peers.Peer) aps.Offer {
	standing := r.Standing(tx, peer.ID)
	return aps.NewOffer(standing, r.Thresholds.Granted(standing), peer.Rates)
}

// renew makes a new offer the peer's current one. Its number also follows the
// clock, so that it is still the newest after a restore from a backup.
func (r *Registry) renew(tx *state.Tx, peer peers.Peer) peers.Peer {
	offer := r.offer(tx, peer)
	offer.Sequence = max(peer.Ours.Sequence+1, tx.Now.UnixMilli())
	if peer.Stranger == "" && !offer.SameTerms(peer.Ours) {
		events.Append(tx, "trust.assessed", peer.DID, events.Data{"tier": fmt.Sprint(offer.Tier), "grants": fmt.Sprint(offer.Operations)})
	}
	disgraced := func(o aps.Offer) bool { return o.Reputation != nil && *o.Reputation < lowestReputation }
	if disgraced(offer) && !disgraced(peer.Ours) {
		r.Block(tx, peer.ID, "its reputation is below 0.1", r.BlockFor)
	}
	return peers.Change(tx, peer.ID, func(p *peers.Peer) { p.Ours = offer })
}

// Negotiate sends a peer this node's offer.
func (r *Registry) Negotiate(tx *state.Tx, peerID string) {
	peer, ok := peers.Peek(tx, peerID)
	if !ok || peer.Plain {
		return
	}
	if peer = r.renew(tx, peer); peer.LastSession != "" {
		outbox.Urgent(tx, peerID, outbox.New(tx, aps.TypeNegotiation, aps.NewNegotiation(peer.LastSession, r.Self.DID(), peer.Ours, tx.Now)))
	}
}

// SignNegotiation adds the proof to a queued negotiation as it is delivered.
func (r *Registry) SignNegotiation(m *didcomm.Message) error {
	var negotiation aps.Negotiation
	if err := m.DecodeBody(&negotiation); err != nil {
		return err
	}
	self := r.Self.Get()
	negotiation.From = self.DID
	signed, err := aps.Sign(negotiation, self.Signing)
	m.Body = signed.JSON()
	return err
}

func (r *Registry) outdated(tx *state.Tx, peerID string) bool {
	peer, ok := peers.Peek(tx, peerID)
	return ok && !peer.Plain && !r.offer(tx, peer).SameTerms(peer.Ours)
}

// Reassess negotiates with a peer if the assessment of it has changed.
func (r *Registry) Reassess(tx *state.Tx, peerID string) {
	if r.outdated(tx, peerID) {
		r.Negotiate(tx, peerID)
	}
}

func (r *Registry) reassessAll(tx *state.Tx) {
	for _, peerID := range peers.Known(tx) {
		r.Reassess(tx, peerID)
	}
}

// Answer takes a peer's offer and answers it with this node's.
func (r *Registry) Answer(tx *state.Tx, peer peers.Peer, m *didcomm.Message, negotiation aps.Negotiation) {
	messageType, body := negotiation.Answer(r.renew(tx, peer).Ours)
	takeOffer(tx, peer, negotiation.Offer, 0)
	answer := outbox.New(tx, messageType, body)
	answer.Thread = m.ThreadID()
	outbox.Urgent(tx, peer.ID, answer)
}

// Answered takes the offer in a peer's answer.
func Answered(tx *state.Tx, peer peers.Peer, answer aps.TrustAnswer) {
	takeOffer(tx, peer, answer.Offer, 1)
	tx.Notify(answered(peer.ID))
}

func takeOffer(tx *state.Tx, peer peers.Peer, offer aps.Offer, answers int) {
	newer := offer.Sequence > peer.Theirs.Sequence
	peers.Change(tx, peer.ID, func(p *peers.Peer) {
		if p.Answers += answers; newer {
			p.Theirs = offer
		}
	})
	if newer && peer.Stranger == "" && !slices.Equal(offer.Operations, peer.Theirs.Operations) {
		events.Append(tx, "trust.granted", peer.DID, events.Data{"grants": fmt.Sprint(offer.Operations)})
	}
	tx.Notify(state.Key(outbox.Topic, peer.ID)) // A raised rate may free what waits.
}
