package tap

import "github.com/shopspring/decimal"

// A State is where a connection or a transaction stands.
type State string

// The states. Requested and PendingAuthorization are a connection's; Pending,
// Settled and Reverted are a transaction's.
const (
	Requested            State = "requested"
	PendingAuthorization State = "pending_authorization"
	Pending              State = "pending"
	Authorized           State = "authorized"
	Rejected             State = "rejected"
	Cancelled            State = "cancelled"
	Expired              State = "expired"
	Settled              State = "settled"
	Reverted             State = "reverted"
)

// Undecided reports whether the state waits for an answer.
func (s State) Undecided() bool { return s == Requested || s == PendingAuthorization || s == Pending }

// Facts are what has happened in a thread. They are only ever set, and the
// state is a function of them, so both sides reach the same state whatever
// order the messages arrive in.
//
//	requested ─► pending_authorization ─► authorized ─► cancelled
//	    └──────────────┴─► rejected, cancelled, expired
//
//	pending ─► authorized ─► settled ◄─► reverted, while a refund is open or paid
//	   └───────────┴─► rejected, cancelled, expired ─► settled, if it was authorized
type Facts struct {
	AuthorizationRequired bool `json:"authorization_required,omitzero"`
	Authorized            bool `json:"authorized,omitzero"`
	Rejected              bool `json:"rejected,omitzero"`
	Cancelled             bool `json:"cancelled,omitzero"`
	// RequestExpired counts only while there is no authorization, which the
	// other side may have given in time.
	RequestExpired       bool `json:"request_expired,omitzero"`
	AuthorizationExpired bool `json:"authorization_expired,omitzero"`
	Settled              bool `json:"settled,omitzero"`
	Reverted             bool `json:"reverted,omitzero"`
	// Refused is set when the request seems never to have been taken in. That is
	// only the requester's guess, so whatever the other side decided outranks it.
	Refused bool `json:"refused,omitzero"`
	// Seconded is set when the side that asked has authorized too, as a merchant
	// does to give its address. It decides nothing.
	Seconded bool `json:"seconded,omitzero"`
	// Waived is set when a settlement needs no Authorize, since the side that was
	// asked reported it, or the request was only a record of it.
	Waived bool `json:"waived,omitzero"`
	// Refund is the state that [ReadRefund] gives. It is worked out anew from the
	// thread's statements, which are only ever added to.
	Refund RefundState `json:"refund,omitempty"`
}

// TransactionState returns the state of a transaction.
func (f Facts) TransactionState() State {
	switch settled := f.Settled && (f.Authorized || f.Waived); {
	case settled && f.Reverted && f.Refund != RefundRejected:
		return Reverted
	case settled:
		return Settled
	case f.Rejected:
		return Rejected
	case f.Cancelled:
		return Cancelled
	case f.Authorized && !f.AuthorizationExpired:
		return Authorized
	case f.Authorized || f.RequestExpired:
		return Expired
	case f.Refused:
		return Rejected
	}
	return Pending
}

// ConnectionState returns the state of a connection.
func (f Facts) ConnectionState() State {
	switch state := f.TransactionState(); {
	case state != Pending:
		return state
	case f.AuthorizationRequired:
		return PendingAuthorization
	}
	return Requested
}

// A Reservation is an authorized transaction's share of a connection's limits.
//
// The authorizing side sees no chain, so the spender's word must not refill
// the spender's own limit: it could pay, cancel and repeat.
type Reservation struct {
	// Value is what was authorized, in the currency of the limits.
	Value decimal.Decimal `json:"value"`
	// Released is set when the authorizing side rejects, cancels or releases.
	Released bool `json:"released,omitzero"`
	// SettlementAccepted is set when the authorizing side reported the
	// settlement itself, or released after it.
	SettlementAccepted bool `json:"settlement_accepted,omitzero"`
	// Refunded is set when it releases after a Revert.
	Refunded bool `json:"refunded,omitzero"`
}

// Held returns how much counts against the limits. amount is what was asked
// for and settled what a Settle reported, if it gave an amount. believeSpender
// is the operator's choice to take this peer's word for what it did not spend.
func (r Reservation) Held(f Facts, amount, settled Amount, believeSpender bool) decimal.Decimal {
	switch {
	case !f.Authorized || r.Refunded:
		return decimal.Zero
	case f.Settled && settled == "":
		return r.Value
	case f.Settled:
		share, remainder := r.Value.Mul(settled.Decimal()).QuoRem(amount.Decimal(), MaxDigits)
		if !remainder.IsZero() {
			share = share.Add(decimal.New(1, -MaxDigits))
		}
		if believeSpender || r.SettlementAccepted {
			return share
		}
		return decimal.Max(share, r.Value)
	case r.Released || (believeSpender && f.TransactionState() != Authorized):
		return decimal.Zero
	}
	return r.Value
}
