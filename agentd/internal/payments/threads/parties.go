package threads

import (
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// A PartyStatement is what one message said of a party. The request's is kept only
// if it has identity data, or an update has followed it.
type PartyStatement struct {
	// Role is the party's name in the API, such as "originator".
	Role string `json:"role"`
	// Message and Sent are those of an UpdateParty, and Own is set if this node sent it.
	Message string       `json:"message,omitempty"`
	Sent    didcomm.Time `json:"sent,omitzero"`
	Own     bool         `json:"own,omitzero"`
	Public  tap.Party    `json:"public,omitzero"`
	// Whole is set if the party has identity data, whose members Withheld names.
	Whole    state.Sealed[tap.Party] `json:"whole,omitempty"`
	Withheld []string                `json:"withheld,omitempty"`
}

func (t Thread) partyLabel(role string) string {
	return "party " + state.Key(string(t.Kind), t.ID, role)
}

func (t Thread) partyStatement(tx *state.Tx, role string, party tap.Party, business bool) PartyStatement {
	s := PartyStatement{Role: role}
	s.Public, s.Withheld = party.Split(business)
	if len(s.Withheld) > 0 {
		s.Whole = state.Seal(tx, t.partyLabel(role), party)
	}
	return s
}

// SealParty seals the identity data of a request's party, and returns the part that may be
// stored in the clear. The thread must have its id.
func (t Thread) SealParty(tx *state.Tx, role string, party tap.Party, merchant bool) tap.Party {
	s := t.partyStatement(tx, role, party, merchant)
	if len(s.Withheld) > 0 {
		t.Parties = append(t.Parties, s)
	}
	return s.Public
}

// WholeParty returns the party in a role with its identity data, given its public part.
func (t Thread) WholeParty(tx *state.Tx, role string, public tap.Party) tap.Party {
	for _, s := range t.Parties {
		if s.Role == role {
			public = public.Add(s.Whole.Open(tx, t.partyLabel(role)))
		}
	}
	return public
}

// withheldMembers lists the names of the sealed members, by role.
func (t Thread) withheldMembers() map[string][]string {
	var byRole map[string][]string
	for _, s := range t.Parties {
		if len(s.Withheld) == 0 {
			continue
		}
		if byRole == nil {
			byRole = map[string][]string{}
		}
		names := slices.Concat(byRole[s.Role], s.Withheld)
		slices.Sort(names)
		byRole[s.Role] = slices.Compact(names)
	}
	return byRole
}

// EraseSealedParties drops the parties' identity data.
func (t Thread) EraseSealedParties() {
	for i := range t.Parties {
		t.Parties[i].Whole, t.Parties[i].Withheld = nil, nil
	}
}

// erasePublicParties leaves a transaction its identity data, which has its own retention period.
func (t Thread) erasePublicParties() {
	t.Parties = slices.DeleteFunc(t.Parties, func(s PartyStatement) bool { return t.Kind == Connection || len(s.Whole) == 0 })
	for i := range t.Parties {
		t.Parties[i].Public = tap.Party{}
	}
}

// DoubtLEI returns a warning if someone's LEI cannot be right, and else none.
func DoubtLEI(whose, lei string) []string {
	if err := tap.CheckLEI(lei); lei != "" && err != nil {
		return []string{"the " + whose + "'s LEI is not valid: " + err.Error()}
	}
	return nil
}
