package threads

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/tap"
)

// A Memo is this node's note to itself, in a header of each message that it sends
// an APS peer. The signature covers it, so when the peer shows the message back
// after a restore, the node learns what TAP has no words for.
type Memo struct {
	// Peer is the id of the recipient's record here.
	Peer string `json:"peer,omitempty"`
	// Request, in an Authorize, is the digest of what it authorizes. Without it
	// the peer could show the Authorize beside a request with wider terms.
	Request string `json:"request,omitempty"`
	// Released is set if the message gave back what was not spent of a reservation.
	Released bool `json:"released,omitzero"`
	// Separately, in a Connect and its Authorize, says that each attached
	// transaction gets its own answer. The peer reads only this and InForce.
	Separately bool `json:"separately,omitzero"`
	// InForce, in a connection's Authorize, tells the requester of a pause and of lowered limits.
	InForce InForce `json:"in_force,omitzero"`
	// Copy is set if the recipient is a third agent of the thread. It then proves
	// nothing in a transcript.
	Copy bool `json:"copy,omitzero"`
	// Sealed is a [Private] that only this node's wallet opens.
	Sealed []byte `json:"sealed,omitempty"`
}

// Private is the part of a memo that the peer must not learn.
type Private struct {
	// ReviewAbove is a connection's review threshold.
	ReviewAbove tap.Amount `json:"review_above,omitzero,omitempty"`
	// ReviewSet is when it was set.
	ReviewSet time.Time `json:"review_set,omitzero"`
	// Restrictions are what the operator and the customer have set on a connection.
	Restrictions Restrictions `json:"restrictions,omitzero"`
	// Key and Terms are the hashes of an idempotency key and of the request made under it.
	Key   string `json:"key,omitempty"`
	Terms string `json:"terms,omitempty"`
	// Reference is that key itself.
	Reference string `json:"reference,omitempty"`
	// Spender is the id of the caller that sent a transaction, and Charges are its holds in that caller's budgets.
	Spender string       `json:"spender,omitempty"`
	Charges ledger.Holds `json:"charges,omitempty"`
}

type memoHeader struct {
	Memo Memo `json:"memo,omitzero"`
}

// MemoOf returns a message's memo. A header of another shape is no memo.
func MemoOf(m *didcomm.Message) Memo {
	var header memoHeader
	if m.DecodeExtra(&header) != nil {
		return Memo{}
	}
	return header.Memo
}

// Written reports whether a message's sender writes memos. Such a sender also says
// so whenever a reply is about a refund.
func (m Memo) Written() bool { return m.Peer != "" || m.Copy }

func (m Memo) write(tx *state.Tx, to *didcomm.Message) {
	var err error
	to.Extra, err = strictjson.Marshal(memoHeader{m})
	tx.Check(err)
}

// Seal returns the sealed form of what is private to a thread, or nil if that is nothing.
func (r *Router) Seal(tx *state.Tx, t Thread, private Private) []byte {
	encoded, err := strictjson.Marshal(private)
	if !tx.Check(err) || string(encoded) == "{}" {
		return nil
	}
	return r.Wallet.Seal("memo "+t.ThreadID, encoded)
}

// Unseal opens what [Router.Seal] put in one of this node's messages.
func (r *Router) Unseal(m *didcomm.Message) (private Private, err error) {
	sealed := MemoOf(m).Sealed
	if sealed == nil {
		return private, nil
	}
	encoded, err := r.Wallet.Unseal("memo "+m.ThreadID(), sealed)
	if err != nil {
		return private, err
	}
	err = strictjson.Decode(encoded, &private)
	return private, err
}

// Digest identifies what a request asks for, whoever signed it and whenever.
func Digest(m *didcomm.Message) (string, error) {
	encoded, err := strictjson.Marshal(struct {
		Type        string               `json:"type"`
		Thread      string               `json:"thid"`
		Parent      string               `json:"pthid"`
		Body        jsontext.Value       `json:"body"`
		Attachments []didcomm.Attachment `json:"attachments,omitempty"`
	}{m.Type, m.ThreadID(), m.ParentThread, m.Body, m.Attachments})
	if err != nil {
		return "", err
	}
	canonical, err := jsontext.AppendFormat(nil, encoded, jsontext.ReorderRawObjects(true))
	return state.Hash(string(canonical)), err
}
