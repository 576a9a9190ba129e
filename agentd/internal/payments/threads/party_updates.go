package threads

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// A PartySlot is where a record keeps the public part of a party.
type PartySlot struct {
	Role     string
	Party    *tap.Party
	Merchant bool
}

// SlotFor returns the party that an UpdateParty is about: the one in its role, or with none the one with its id.
func SlotFor(reply *tap.Reply, slots ...PartySlot) (PartySlot, error) {
	role := tap.PartyRole(reply.PartyRole)
	meant := slices.DeleteFunc(slices.Clone(slots), func(s PartySlot) bool {
		if role == "" {
			return !tap.SameID(s.Party.ID, reply.Party.ID)
		}
		return s.Role != role
	})
	switch {
	case len(meant) == 1:
		return meant[0], nil
	case role == "":
		return PartySlot{}, errors.New("the update gives no partyType, and its @id is not that of exactly one party")
	}
	return PartySlot{}, fmt.Errorf("the role of a party here is %s or %s", slots[0].Role, slots[1].Role)
}

// CheckPartyUpdate fails unless an update only adds to a party. Its error holds no personal data.
func (t Thread) CheckPartyUpdate(tx *state.Tx, slot PartySlot, update tap.Party) error {
	if t.Erased {
		return errors.New("the parties' personal details are erased")
	}
	whole := t.WholeParty(tx, slot.Role, *slot.Party)
	if member := whole.ChangedBy(update); member != "" {
		return fmt.Errorf("an update cannot change who a party is, and this one disagrees with the %s's %.64q", slot.Role, member)
	}
	return cmp.Or(whole.Add(update).More.Check(), update.Add(whole).More.Check()) // Either may have been sent first.
}

// AddToParty applies an update that was checked. Updates count in the order that they
// were sent, so the order that they arrive in does not matter.
func (t Thread) AddToParty(tx *state.Tx, slot PartySlot, m *didcomm.Message, update tap.Party, own bool) {
	if t.Erased {
		return
	}
	i := slices.IndexFunc(t.Parties, func(s PartyStatement) bool { return s.Role == slot.Role && s.Message == "" })
	if i < 0 {
		i = len(t.Parties)
		t.Parties = append(t.Parties, PartyStatement{Role: slot.Role, Public: *slot.Party})
	}
	s := t.partyStatement(tx, slot.Role, update, t.Parties[i].Public.IsBusiness(slot.Merchant))
	s.Message, s.Sent, s.Own = m.ID, didcomm.TimeOf(outbox.Stated(m)), own
	t.Parties = append(t.Parties, s)
	slices.SortStableFunc(t.Parties, func(a, b PartyStatement) int {
		return cmp.Or(cmp.Compare(a.Sent, b.Sent), cmp.Compare(a.Message, b.Message))
	})
	t.sumParty(slot)
}

// WithdrawPartyUpdate takes back an update of this node's that the peer refused, so that both show the same.
func (t Thread) WithdrawPartyUpdate(messageID string, slots ...PartySlot) {
	i := slices.IndexFunc(t.Parties, func(s PartyStatement) bool { return s.Own && strings.EqualFold(s.Message, messageID) })
	if i < 0 {
		return
	}
	role := t.Parties[i].Role
	t.Parties = slices.Delete(t.Parties, i, i+1)
	for _, slot := range slots {
		if slot.Role == role {
			t.sumParty(slot)
		}
	}
}

func (t Thread) sumParty(slot PartySlot) {
	var sum tap.Party
	for _, s := range t.Parties {
		if s.Role == slot.Role {
			sum = sum.Add(s.Public)
		}
	}
	*slot.Party = sum
}

// PartyUpdate returns what the UpdateParty with an id added.
func (t Thread) PartyUpdate(messageID string) PartyStatement {
	for _, s := range t.Parties {
		if s.Message == messageID {
			return s
		}
	}
	return PartyStatement{}
}

// LogPartyUpdate raises the event of the UpdateParty with an id.
func (t Thread) LogPartyUpdate(tx *state.Tx, messageID string) {
	events.Append(tx, string(t.Kind)+".party_updated", t.ID, events.Data{"party": t.PartyUpdate(messageID).Role})
}
