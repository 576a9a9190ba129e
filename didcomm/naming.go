package didcomm

import (
	"cmp"

	"github.com/peeragent/agentd/didcomm/did"
)

// A Naming says how another party writes the key ids of a did:peer. It finds a
// key only under the id that it would write itself.
type Naming struct {
	// Theirs is for that party's keys, and Ours for this party's.
	Theirs did.Naming `json:"theirs,omitempty"`
	Ours   did.Naming `json:"ours,omitempty"`
}

// mentions are the keys that a message's envelopes named.
type mentions struct{ sender, signer, recipient did.Mention }

// Naming returns the naming in which to answer the message, given what was
// known of its sender's before.
func (u *Unpacked) Naming(known Naming) Naming {
	m := u.mentions
	theirs := known.Theirs.Revise(m.sender, m.signer)
	// Until it shows otherwise, a party is taken to name all keys alike.
	ours := cmp.Or(known.Ours, theirs).Revise(m.recipient)
	return Naming{Theirs: theirs, Ours: ours}
}
