package transactions

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

func (r *record) slots() []threads.PartySlot {
	var slots []threads.PartySlot
	for _, side := range bothSides {
		party, role := r.partyOn(side)
		slots = append(slots, threads.PartySlot{Role: role, Party: party, Merchant: r.isMerchant(side)})
	}
	return slots
}

func (r *record) sideOfSlot(slot threads.PartySlot) tap.Side {
	if slot.Party == &r.Originator {
		return tap.Payer
	}
	return tap.Payee
}

// UpdateParty adds to a party, and tells the other agents.
func (s *Service) UpdateParty(ctx context.Context, id string, in api.PartyUpdate) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		t := r.Common()
		reply, err := r.partyReply(in)
		if err != nil {
			return err
		}
		if r.Inner.PeerID == "" {
			return fault.Conflict("nobody has answered the invitation yet")
		}
		if err := s.Router.Undisputed(tx, t); err != nil {
			return err
		}
		slot, err := s.checkPartyUpdate(tx, r, r.self(), reply)
		if err != nil {
			return fault.Conflict("%v", err)
		}
		m := t.Compose(tx, reply)
		if err := s.prove(tx, m, reply, nil); err != nil {
			return err
		}
		t.Post(tx, m, threads.Memo{}, t.Thirds(tx))
		t.AddToParty(tx, slot, m, reply.Party, true)
		t.LogPartyUpdate(tx, m.ID)
		return nil
	})
}

// partyReply returns the UpdateParty that the operator asks for.
func (r *record) partyReply(in api.PartyUpdate) (*tap.Reply, error) {
	if in.Role == "" || in == (api.PartyUpdate{Role: in.Role}) {
		return nil, fault.Invalid("an update needs a role, and a name, an LEI, a name hash or the id of a missing party")
	}
	reply := &tap.Reply{Kind: tap.KindUpdateParty, PartyRole: in.Role}
	slot, err := threads.SlotFor(reply, r.slots()...)
	if err != nil {
		return nil, fault.Invalid("%v", err)
	}
	_, reply.PartyRole = r.Party(r.sideOfSlot(slot))
	reply.Party = tap.Party{ID: cmp.Or(in.ID, slot.Party.ID), Name: in.Name, LEI: in.LEI, NameHash: in.NameHash}
	if r.Erased {
		return nil, fault.Conflict("the parties' personal details are erased")
	}
	return reply, checkOwnParty(reply.PartyRole, reply.Party)
}

// checkOwnParty checks what the operator says of a party. Wrong check digits are only warned of.
func checkOwnParty(role string, party tap.Party) error {
	if party.ID == "" && party != (tap.Party{}) {
		e := fault.New(http.StatusBadRequest, "invalid", "the %s has no id; give that too", role)
		e.Member, e.Advice = role, "must be a DID or another IRI, such as mailto:bob@example.com"
		return e
	}
	if err := tap.CheckLEI(party.LEI); party.LEI != "" && err != nil && !errors.Is(err, tap.ErrLEICheckDigits) {
		return fault.InvalidAt(role+"_lei", "the %s's LEI: %v", role, err)
	}
	if hash := party.NameHash; hash != "" && (len(hash) != 64 || strings.Trim(hash, "0123456789abcdef") != "") {
		return fault.InvalidAt(role+"_name_hash", "the %s's name hash must be 64 hexadecimal digits in lower case", role)
	}
	if party.Name != "" && party.NameHash != "" && tap.NameHash(party.Name) != party.NameHash {
		return fault.InvalidAt(role+"_name_hash", "the %s's name hash is not that of its name", role)
	}
	return nil
}

func (l *loaded) hearPartyUpdate(tx *state.Tx, by speaker, h threads.Hearing) error {
	slot, err := l.service.checkPartyUpdate(tx, &l.record, by, h.Reply)
	if err != nil {
		return wire.Invalid(err)
	}
	l.Common().AddToParty(tx, slot, h.Message, h.Party, false)
	return nil
}

// recallPartyUpdate applies again an update of this node's, which the peer took.
func (r *record) recallPartyUpdate(tx *state.Tx, m threads.Recovered) error {
	slot, err := threads.SlotFor(m.Reply, r.slots()...)
	if err != nil || r.Erased {
		return err
	}
	// The peer may show an update that it refused.
	if err := r.Common().CheckPartyUpdate(tx, slot, m.Reply.Party); err != nil {
		r.Common().Flag(tx, "a recovered update of this node's was not applied: "+err.Error())
	} else {
		r.Common().AddToParty(tx, slot, m.Message, m.Reply.Party, true)
	}
	return nil
}

// relayPartyUpdate restates an update's public part to those whom its sender may not know.
func (l *loaded) relayPartyUpdate(tx *state.Tx, h threads.Hearing) {
	added := l.Common().PartyUpdate(h.Message.ID)
	h.Reply = &tap.Reply{Kind: tap.KindUpdateParty, Party: added.Public, PartyRole: added.Role}
	l.relay(tx, h)
}

// checkPartyUpdate returns the party that an update is about, if its speaker may make it.
func (s *Service) checkPartyUpdate(tx *state.Tx, r *record, by speaker, reply *tap.Reply) (threads.PartySlot, error) {
	slot, err := threads.SlotFor(reply, r.slots()...)
	if err != nil {
		return slot, err
	}
	if err := r.Common().CheckPartyUpdate(tx, slot, reply.Party); err != nil {
		return slot, err
	}
	side, after := r.sideOfSlot(slot), *r
	updated, _ := after.partyOn(side)
	*updated = updated.Add(reply.Party)
	if r.namesNewAddress(&after) {
		return slot, errors.New("an update cannot bring a new settlement address as the beneficiary's id or account; an Authorize gives that")
	}
	if slot.Party.ID != "" {
		return slot, nil
	}
	if err := r.mayFillIn(tx, by, side, reply.Party.ID); err != nil {
		return slot, err
	}
	for _, agent := range r.Common().Members() {
		was := s.sideOfThird(tx, r, agent, 0)
		if was != "" && s.sideOfThird(tx, &after, agent, 0) == was.Other() {
			return slot, errors.New("that id would move a listed agent to the other side")
		}
	}
	return slot, nil
}

// namesNewAddress reports whether an updated record's beneficiary has an address that does not stand.
func (r *record) namesNewAddress(after *record) bool {
	known := append(r.stated(), (&tap.Transaction{Beneficiary: r.Beneficiary}).Addresses()...)
	return slices.ContainsFunc((&tap.Transaction{Beneficiary: after.Beneficiary}).Addresses(), func(a tap.Address) bool {
		return !slices.ContainsFunc(known, a.Same)
	})
}

// mayFillIn fails unless a speaker may name a party that the request left out. Every
// decision, and every rule of a connection, is about the parties as they were then.
func (r *record) mayFillIn(tx *state.Tx, by speaker, side tap.Side, id string) error {
	c, _ := connections.Peek(tx, r.Connection)
	opened := !by.third && by.own == (r.Role == api.Requester)
	switch {
	case r.Kind == tap.KindPayment && side == tap.Payer && c.ID != "" && tap.SameID(id, c.Principal.ID):
		return nil // It was the principal's from the start.
	case r.Connection != "" || r.Parent != "":
		return errors.New("on a connection, only the request names the parties")
	case r.Common().Now() != tap.Pending || r.Cleared:
		return errors.New("a missing party can be named only while the transaction is pending")
	case by.side != side && !opened:
		return errors.New("only its own side, or the sender of the request, can name a missing party")
	}
	return nil
}
