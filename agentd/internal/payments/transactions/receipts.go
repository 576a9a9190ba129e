package transactions

import (
	"time"

	"github.com/peeragent/agentd/agentd/api"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// work holds the facts of a decision's receipt. The receipt is signed when it
// is asked for, which keeps a signature out of every decision's commit.
type work struct {
	Input   string    `json:"input"`
	Output  string    `json:"output,omitempty"`
	Action  string    `json:"action,omitempty"`
	Message string    `json:"message,omitempty"`
	Time    time.Time `json:"time,omitzero"`
}

// answer sends a reply, and notes it for the receipt if it is the first decision.
func (r *record) answer(tx *state.Tx, reply *tap.Reply, memo threads.Memo) {
	r.noteDecision(reply.Kind, r.Common().SendWith(tx, reply, memo), tx.Now)
}

func (r *record) noteDecision(kind tap.Kind, m *didcomm.Message, at time.Time) {
	action, decides := map[tap.Kind]string{tap.KindAuthorize: aps.ActionAuthorize, tap.KindReject: aps.ActionReject}[kind]
	if decides && r.Work.Action == "" && r.Role == api.Authorizer {
		r.Work.Action, r.Work.Output, r.Work.Message, r.Work.Time = action, aps.Digest(m.Body), m.ID, at
	}
}

// Receipt returns the receipt of this node's decision on a transaction, not
// yet signed and with no agent, if it has made one.
func Receipt(tx *state.Tx, id string) (aps.Receipt, bool) {
	r, _ := table.Get(tx, id)
	receipt := aps.NewReceipt(r.Work.Message, threads.Workflow(r.ThreadID), nil, r.Work.Input, r.Work.Time)
	receipt.Action, receipt.OutputHash, receipt.Client = r.Work.Action, r.Work.Output, peers.DIDOf(tx, r.Inner.PeerID)
	receipt.Usage.DurationMS = r.Work.Time.Sub(r.Created).Milliseconds()
	return receipt, r.Work.Action != ""
}
