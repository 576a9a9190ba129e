package tap

import (
	"cmp"
	"slices"
	"strings"

	"github.com/peeragent/agentd/didcomm"
)

// A RefundState is where a refund stands.
type RefundState string

// The states of a refund.
//
//	requested ─► authorized ─► settled
//	    └────────────┴─► rejected
const (
	RefundRequested  RefundState = "requested"
	RefundAuthorized RefundState = "authorized"
	RefundSettled    RefundState = "settled"
	RefundRejected   RefundState = "rejected"
)

// Open reports whether the refund is yet to be paid or refused.
func (s RefundState) Open() bool { return s == RefundRequested || s == RefundAuthorized }

// A Refund is what a Revert asked for, and what came of it (TAIP-4).
type Refund struct {
	State RefundState `json:"state" enum:"requested,authorized,settled,rejected"`
	// ID is that of the Revert.
	ID          string `json:"id"`
	RequestedBy Side   `json:"requested_by" enum:"payer,payee"`
	Reason      string `json:"reason,omitempty"`
	// Address is where it is to be paid: the Revert's, unless an Authorize gave another.
	Address Address `json:"address,omitempty"`
	// PaidTo is set if its Settle names yet another.
	PaidTo          Address      `json:"paid_to,omitempty"`
	SettlementID    SettlementID `json:"settlement_id,omitempty"`
	Amount          Amount       `json:"amount,omitempty"`
	RejectionReason string       `json:"rejection_reason,omitempty"`
}

// A Statement is an Authorize, Reject, Settle or Revert in a transaction's thread.
// TAP uses the first three for the transaction and for its refund alike.
type Statement struct {
	Kind      Kind         `json:"kind"`
	MessageID string       `json:"id"`
	Sent      didcomm.Time `json:"sent,omitzero"`
	// Side is the sender's.
	Side Side `json:"side,omitempty"`
	// Revert is set if the sender said which Revert it answers, and Original if it is
	// known to answer none. With neither, [ReadRefund] works it out.
	Revert   string `json:"revert,omitempty"`
	Original bool   `json:"original,omitzero"`

	Address      Address      `json:"address,omitempty"`
	SettlementID SettlementID `json:"settlement_id,omitempty"`
	Amount       Amount       `json:"amount,omitempty"`
	Reason       string       `json:"reason,omitempty"`
}

// A Reading sorts a thread's statements into the transaction's and its refunds'.
type Reading struct {
	// Refund is one that was paid, or else the first that is open, or else the last.
	// Its state is "" if none was asked for.
	Refund Refund
	// Answers gives, by message id, the Revert that a statement answers.
	Answers map[string]string
	// Settles are those of the transaction itself.
	Settles []Statement
}

// ReadRefund reads statements in the order that they were sent, so the order
// they arrived in does not matter.
//
// One that does not say what it answers is taken for a refund's only if it was sent
// no earlier than the Revert and the first Settle, by the side that did not ask.
// That side may also pay, or the payee's may pay a refund that it offered.
func ReadRefund(statements []Statement) Reading {
	sorted := slices.SortedFunc(slices.Values(statements), func(a, b Statement) int {
		return cmp.Or(cmp.Compare(a.Sent, b.Sent), cmp.Compare(a.MessageID, b.MessageID))
	})
	var refunds []*refundFlow
	for _, s := range sorted {
		if s.Kind == KindRevert {
			refunds = append(refunds, &refundFlow{revert: s, Refund: Refund{
				State: RefundRequested, ID: s.MessageID, RequestedBy: s.Side, Reason: s.Reason, Address: s.Address,
			}})
		}
	}
	reading := Reading{Answers: map[string]string{}}
	if first, ok := firstSettle(sorted, refunds); ok {
		reading.Settles = []Statement{first}
	}
	for _, s := range sorted {
		if s.Kind == KindRevert || (reading.Settles != nil && s == reading.Settles[0]) {
			continue
		}
		switch flow := answered(s, refunds, reading.Settles); {
		case flow != nil:
			flow.take(s)
			reading.Answers[s.MessageID] = flow.ID
		case s.Revert != "": // Its Revert is still on the way.
			reading.Answers[s.MessageID] = s.Revert
		case s.Kind == KindSettle:
			reading.Settles = append(reading.Settles, s)
		}
	}
	reading.Refund = current(refunds)
	return reading
}

// firstSettle returns the transaction's own Settle. Within one second only its
// address and its sender tell it from a refund's.
func firstSettle(sorted []Statement, refunds []*refundFlow) (first Statement, ok bool) {
	best := -1
	for _, s := range sorted {
		if s.Kind != KindSettle || s.Revert != "" {
			continue
		}
		paysBack := slices.ContainsFunc(refunds, func(f *refundFlow) bool { return f.isPaidBy(s) })
		if rank := rankOf(s.Original, !paysBack, s.Side == Payer); rank > best {
			first, best = s, rank
		}
	}
	return first, best >= 0
}

type refundFlow struct {
	Refund
	revert Statement
}

func (f *refundFlow) isPaidBy(s Statement) bool {
	return s.Kind == KindSettle && s.Address != "" && s.Address.Same(f.Address)
}

// answered returns the refund that a statement is about, or nil.
func answered(s Statement, refunds []*refundFlow, settles []Statement) (found *refundFlow) {
	for _, f := range refunds {
		switch {
		case s.Revert != "" && strings.EqualFold(s.Revert, f.ID):
			return f
		case s.Revert != "" || s.Original || !f.seemsAnsweredBy(s, settles):
		case f.State != RefundRejected:
			return f
		default:
			found = f
		}
	}
	return found
}

func (f *refundFlow) seemsAnsweredBy(s Statement, settles []Statement) bool {
	if len(settles) == 0 {
		return false
	}
	later := s.Sent >= f.revert.Sent && s.Sent >= settles[0].Sent
	ofOriginal := func(same func(Statement) bool) bool { return slices.ContainsFunc(settles, same) }
	toPayee := s.Address != "" && ofOriginal(func(o Statement) bool { return o.Address.Same(s.Address) })
	switch {
	case s.Kind == KindReject:
		return later && s.Side != f.RequestedBy
	case s.Kind == KindAuthorize:
		return later && s.Side != f.RequestedBy && !toPayee
	case s.SettlementID != "" && ofOriginal(func(o Statement) bool { return o.SettlementID == s.SettlementID }):
		return false
	case f.isPaidBy(s) && !toPayee:
		return true // whatever its sender's clock says
	}
	// The payer's wallet may follow its agent's Settle with the id.
	completes := s.Side == Payer && !ofOriginal(func(o Statement) bool { return o.SettlementID != "" })
	return later && !completes && (s.Side == Payee || s.Side != f.RequestedBy)
}

// take applies an answer. A payment outranks a refusal, and a refusal an authorization.
func (f *refundFlow) take(s Statement) {
	switch {
	case s.Kind == KindSettle:
		f.State, f.RejectionReason = RefundSettled, ""
		f.SettlementID, f.Amount = cmp.Or(f.SettlementID, s.SettlementID), cmp.Or(f.Amount, s.Amount)
		f.PaidTo = cmp.Or(f.PaidTo, s.Address)
	case s.Kind == KindReject && f.State.Open():
		f.State, f.RejectionReason = RefundRejected, s.Reason
	case s.Kind == KindAuthorize:
		f.Address = cmp.Or(s.Address, f.Address)
		if f.State == RefundRequested {
			f.State = RefundAuthorized
		}
	}
}

func current(refunds []*refundFlow) (refund Refund) {
	best := -1
	for _, f := range refunds {
		rank := rankOf(f.State == RefundSettled, f.State.Open())
		if rank > best || best == 0 {
			refund, best = f.Refund, rank
		}
	}
	if refund.PaidTo.Same(refund.Address) {
		refund.PaidTo = ""
	}
	return refund
}
