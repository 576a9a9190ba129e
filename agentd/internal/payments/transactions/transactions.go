// Package transactions keeps TAP Transfers and Payments. On the side that is
// asked, it checks each against its connection and reserves its value in the
// same commit, so no two can both take the last of a limit.
package transactions

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/ledger"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	table        state.Table[record] = "transactions"
	byConnection state.Index         = "transactions_by_connection" // connection id|id

	timerExpiry timers.Kind = "transaction-expiry"
	timerErase  timers.Kind = "transaction-erase"
)

type record struct {
	api.Transaction
	policyRecord

	Inner threads.Inner `json:"inner"`
	// Reservation is held in the periods that ReservedAt falls in.
	Reservation  tap.Reservation `json:"reservation,omitzero"`
	ReservedAt   time.Time       `json:"reserved_at,omitzero"`
	RevertReason string          `json:"revert_reason,omitempty"`
	// Holds are its reservations in other accounts than the connection's, and Worth their values.
	Holds ledger.Holds `json:"holds,omitempty"`
	Worth worth        `json:"worth,omitempty"`
	// Spender is the id of the caller that sent it, and Charges are its holds in that caller's budgets.
	Spender string       `json:"spender,omitempty"`
	Charges ledger.Holds `json:"charges,omitempty"`
	// Work is what the receipt of this node's decision says.
	Work work `json:"work,omitzero"`
	// Priced is the amount that the Authorize stated, in the settlement asset.
	Priced tap.Amount `json:"priced,omitzero,omitempty"`
	// Attached is set if a Connect carried the transaction.
	Attached bool `json:"attached,omitzero"`
	// Postponed is set while the rules are yet to be applied, because the peer is on hold.
	Postponed bool `json:"postponed,omitzero"`
	// Parent is the id by which the peer named a connection that is not known here.
	Parent string `json:"parent,omitempty"`
	// Kept is set when someone on this side ended or settled it who may not free
	// its reservation. That is then not the spender's word, to be believed.
	Kept bool `json:"kept,omitzero"`
	// Seating is set where the list of agents, and not the kind of request, gives the sides.
	Seating seating `json:"seating,omitzero"`
	// Given is set once this node has sent an Authorize for the payee.
	Given bool `json:"given,omitzero"`
	// NamedBy is the third agent that gave SettlementAddress, if one did.
	NamedBy string `json:"named_by,omitempty"`
	// PaidTo is the address that the first Settle named, which does not make it stand.
	PaidTo tap.Address `json:"paid_to,omitzero,omitempty"`
	// Untold is set while the peer has not heard of a third agent's early Settle.
	Untold bool `json:"untold,omitzero"`
	// Cleared and Agreed, for a third agent, are the others' authorization and its own.
	Cleared bool `json:"cleared,omitzero"`
	Agreed  bool `json:"agreed,omitzero"`
	// Introduced, for a third agent, is the id of the request that it was told of.
	Introduced string `json:"introduced,omitempty"`
	// Disclosures say who was sent which party's identity data.
	Disclosures []disclosure `json:"disclosures,omitempty"`
	// Statements are the replies that bear on a refund; see [record.statements].
	Statements []tap.Statement `json:"statements,omitempty"`
	// Lists are where searches find it, and Tally is what it adds to the totals. A
	// record of format 1 has neither until they change.
	Lists []state.Listing `json:"lists,omitempty"`
	Tally state.Tally     `json:"tally,omitzero"`
}

func (r *record) Common() threads.Thread {
	return threads.Thread{Kind: threads.Transaction, Thread: &r.Thread, Inner: &r.Inner}
}

// terms returns the transaction with the agents that it has now.
func (r *record) terms() *tap.Transaction {
	t := r.Transaction.Transaction
	members := r.Common().Members()
	t.NamedAgents = slices.Grow([]tap.Agent(nil), len(members))
	for _, member := range members {
		t.NamedAgents = append(t.NamedAgents, member.Agent)
	}
	return &t
}

func view(tx *state.Tx, r *record) api.Transaction {
	v := r.Transaction
	v.Thread, v.Workflow = r.Common().View(tx), threads.Workflow(r.ThreadID)
	v.MemoHash, v.Warnings = tap.MemoHash(r.requestID()), slices.Concat(v.Warnings, r.doubts(v.Agents))
	v.AssetName, v.AssetNames = assets.Name(tx, r.Unit()), assets.Names(tx, r.settleable())
	seats := r.seats()
	v.Side, v.SettlementAddress = seats.Own, r.destination()
	if r.Inner.Facts.Authorized || r.Cleared {
		v.AuthorizedBy, v.AuthorizedAmount = []tap.Side{seats.Deciding}, r.owed()
	}
	if r.Inner.Facts.Seconded {
		v.AuthorizedBy = append(v.AuthorizedBy, seats.Deciding.Other())
	}
	if r.Inner.Facts.Reverted {
		v.Refund = new(r.refund())
	}
	if v.State == tap.Rejected && v.Code == "" { // Format 1 kept no codes.
		v.Code = cmp.Or(cmp.Or(r.Decision, &api.Decision{}).Checks.Code(), r.rejectedBy())
	}
	if r.Role == api.Requester && v.State == tap.Pending && v.Reason == "" {
		unmet := slices.DeleteFunc(slices.Clone(r.Policies), func(p api.Requirement) bool { return p.State != api.RequirementUnmet })
		v.Reason = waitsFor("", explain(unmet))
	}
	billed := r.Role == api.Requester && r.Kind == tap.KindPayment && r.State == tap.Authorized
	if (r.Given || billed) && r.open() && v.SettlementAddress == "" {
		v.Warnings = append(slices.Clip(v.Warnings), addressMissing(r.ID))
	}
	return v
}

// settleable returns the assets that the transaction can be, or was, settled in.
func (r *record) settleable() (list []tap.Asset) {
	for _, price := range r.SupportedAssets {
		list = append(list, price.Asset())
	}
	return append(list, r.SettlementAsset)
}

// requestID returns the id that the Transfer or the Payment had on the wire.
func (r *record) requestID() string {
	if len(r.History) > 0 && r.History[0].What == string(r.Kind) {
		return cmp.Or(r.History[0].Message, r.ThreadID)
	}
	return cmp.Or(r.Introduced, r.ThreadID)
}

func (r *record) rejectedBy() tap.Code {
	if r.Work.Action == aps.ActionReject {
		return tap.CodeRejectedByOperator
	}
	return tap.CodeRejectedByPeer
}

// Policy is what the operator decides for every connection.
type Policy struct {
	// RequirePurpose rejects a transaction that states no purpose.
	RequirePurpose bool
	// ReviewAbove makes a transaction worth more wait for a person.
	ReviewAbove tap.Money
	// SettlementAddresses are given when this node acts for the payee, by the asset's chain.
	SettlementAddresses []tap.Address
	// AuthorizationLifetime, if set, is how long an authorization stands unsettled.
	AuthorizationLifetime time.Duration
	// IdentityRetention is how long a transaction keeps identity data after it last took any.
	IdentityRetention time.Duration
	// AmountDigits is how many digits an amount may have on each side of its point.
	AmountDigits int
}

func (p Policy) checkDigits(amount tap.Amount) error {
	if whole, fraction, _ := strings.Cut(string(amount), "."); max(len(whole), len(fraction)) > p.AmountDigits {
		return fmt.Errorf("an amount may have %d digits on each side of the point", p.AmountDigits)
	}
	return nil
}

// A Service keeps transactions.
type Service struct {
	Policy
	DB          *state.DB
	Trust       *trust.Registry
	Router      *threads.Router
	Connections *connections.Service
}

// Timers adds the service's timers to handlers.
func (s *Service) Timers(handlers timers.Handlers) {
	handlers[timerExpiry], handlers[timerErase] = s.expire, erase
	handlers[timers.KindReconsider] = s.reconsiderAll
}

// save stores a transaction and moves the ledger to what it now holds.
func (s *Service) save(tx *state.Tx, r *record) {
	r.awaitOwnApproval()
	if r.Reservation.Value.IsPositive() {
		s.reserve(tx, r)
	}
	r.holdForCustomer(tx)
	r.moveHolds(tx)
	r.moveCharges(tx)
	switch r.Common().Now() {
	case tap.Authorized, tap.Settled:
		r.Reason = ""
	case tap.Reverted:
		r.Reason = r.RevertReason
	default:
	}
	data := events.Data{"amount": string(r.Amount), "unit": r.Unit()}
	if r.Connection != "" {
		data["connection"] = r.Connection
	}
	before := r.Common().Commit(tx, data)
	if before == "" && r.Connection != "" {
		byConnection.Add(tx, state.Key(r.Connection, r.ID))
	}
	if !before.Undecided() && r.State.Undecided() && !r.Expiry.IsZero() {
		timerExpiry.Set(tx, r.ID, r.Expiry.Time)
	}
	s.notePolicies(tx, r)
	r.list(tx, before)
	r.tally(tx, before)
	state.Store(tx, table, r.ID, r)
	if r.Attached && before == tap.Pending && r.State != before {
		s.Connections.Announce(tx, r.Connection)
	}
}

func (s *Service) reserve(tx *state.Tx, r *record) {
	held := r.counts(tx, r.Reservation.Value)
	change := held.Sub(r.Reserved)
	if c, ok := connections.Peek(tx, r.Connection); ok && !change.IsZero() {
		if change.IsPositive() && r.Reserved.IsZero() && r.Inner.Facts.Settled && r.State != tap.Pending && r.State != "" {
			r.Common().Flag(tx, "it was settled after its reservation was released, and is counted again")
		}
		c.Spend(tx, r.ReservedAt, change)
		r.Reserved = held
	}
}

// undecidedAtPeer reports whether the other side may have the transaction as pending.
// An attached one looks refused once its connection has ended here.
func (r *record) undecidedAtPeer() bool {
	return r.State == tap.Pending || (r.Attached && r.Inner.Facts == tap.Facts{Refused: true})
}

func (s *Service) expire(tx *state.Tx, id string) {
	r, ok := table.Get(tx, id)
	switch {
	case !ok:
		return
	case r.undecidedAtPeer() && r.Expiry.Passed(tx.Now):
		r.Common().Lapse(tx)
	case r.State == tap.Authorized && (tap.Time{Time: r.AuthorizationExpires}).Passed(tx.Now):
		r.Inner.Facts.AuthorizationExpired, r.Reason = true, "the authorization expired before it was settled"
		r.Common().Note(tx, "Expired", "")
	default:
		return
	}
	s.save(tx, &r)
}

// Erase implements [connections.Transactions].
func (s *Service) Erase(tx *state.Tx, connectionID, cursor string) string {
	const batch = 200
	r := state.Prefix(connectionID)
	r.After = r.Prefix + cursor
	keys := byConnection.Keys(tx, r, batch)
	for _, key := range keys {
		erase(tx, key[len(r.Prefix):])
	}
	if len(keys) < batch {
		return ""
	}
	return keys[batch-1][len(r.Prefix):]
}

// erase keeps a transaction's amounts, dates and outcome, and drops who it was about.
func erase(tx *state.Tx, id string) {
	r, ok := table.Get(tx, id)
	if !ok || r.Erased {
		return
	}
	r.detachAlone(tx)
	r.unlistParties(tx)
	r.Common().Erase(tx)
	r.Originator, r.Beneficiary, r.Memo, r.Fallbacks = tap.Party{}, tap.Party{}, "", nil
	r.SettlementAddress, r.RevertAddress, r.RevertReason, r.Warnings = "", "", "", nil
	r.PaidTo, r.NamedBy, r.Invoice, r.Reference = "", "", tap.Invoice{}, ""
	r.forgetAsserters()
	r.forgetPolicies()
	for i := range r.Statements {
		r.Statements[i].Address, r.Statements[i].Reason = "", ""
	}
	table.Put(tx, id, r)
}
