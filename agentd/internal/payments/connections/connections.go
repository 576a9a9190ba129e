// Package connections keeps TAIP-15 connections, on the side that asks and on
// the side that is asked, and the ledger of what each has spent.
package connections

import (
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	timerExpiry timers.Kind = "connection-expiry"
	timerErase  timers.Kind = "connection-erase"

	// DefaultLifetime is how long this node's own requests stay open.
	DefaultLifetime = 7 * 24 * time.Hour
	// openEndedLifetime ends a peer's request that states no expiry, so that
	// requests nobody looks at do not fill the limit on undecided ones for good.
	openEndedLifetime = 30 * 24 * time.Hour
)

var table = state.NewMemo[Connection]("connections")

// A Connection is a connection's record.
type Connection struct {
	api.Connection
	Inner threads.Inner `json:"inner"`
	// ReviewSet is when its review threshold was last set.
	ReviewSet time.Time `json:"review_set,omitzero"`
	// Ended is when it stopped being authorized.
	Ended time.Time `json:"ended,omitzero"`
	// Separately is set if the peer knows that each attached transaction gets its own answer.
	Separately bool `json:"separately,omitzero"`
	// Unannounced is set while its Authorize is held back; see [Service.Announce].
	Unannounced bool `json:"unannounced,omitzero"`
	// Restrictions give Paused and Limits, which last changed at Restricted. Limits
	// is empty until then, so it is read through [Connection.InForce].
	Restrictions threads.Restrictions `json:"restrictions,omitzero"`
	Restricted   time.Time            `json:"restricted,omitzero"`
	// AllPeriods is set once the ledger has a total for every period, and not only the approved ones.
	AllPeriods bool `json:"all_periods,omitzero"`
}

// Common returns the part that it shares with transactions.
func (c *Connection) Common() threads.Thread {
	return threads.Thread{Kind: threads.Connection, Thread: &c.Thread, Inner: &c.Inner}
}

// Peek returns the connection with the given id, which the caller must not change.
func Peek(tx *state.Tx, id string) (Connection, bool) { return table.Peek(tx, id) }

// Lookup is [Peek] for an id that an operator gave.
func Lookup(tx *state.Tx, id string) (Connection, error) {
	if c, ok := Peek(tx, id); ok {
		return c, nil
	}
	return threads.Get(tx, threads.Connection, table.Table, id)
}

// Transactions is what connections need of the transactions made on them.
// Package transactions implements it.
type Transactions interface {
	// Attach records a transaction that this node's Connect will carry.
	Attach(tx *state.Tx, c *Connection, terms api.TransactionTerms) (*didcomm.Message, error)
	// TakeAttached records one that a peer's Connect carried, and checks it
	// against the constraints.
	TakeAttached(tx *state.Tx, c *Connection, from peers.Peer, o threads.Opening) (id string, checks tap.Checks, err error)
	// Follow brings a connection's transactions up to date with its peer and
	// state. It fails if an attached one cannot be authorized along with it.
	Follow(tx *state.Tx, c *Connection) error
	// Reattach records one that a forgotten Connect of this node's carried.
	Reattach(tx *state.Tx, c *Connection, m *didcomm.Message) error
	// WouldWait reports whether an attached one would wait for a person if the
	// connection were authorized now.
	WouldWait(tx *state.Tx, c *Connection) bool
	// CancelOpen cancels those that are not yet settled.
	CancelOpen(tx *state.Tx, connectionID, reason string, release bool)
	// CountOpen counts those that are authorized and not yet settled.
	CountOpen(tx *state.Tx, connectionID string) int
	// CountEarlier adds what a connection's transactions hold to the totals of periods
	// that had none, and values those that no limit made it value. It fails if a rate
	// is missing, having flagged the transactions that it could not count.
	CountEarlier(tx *state.Tx, c *Connection, periods []tap.Period) error
	// Detach keeps what was spent on a connection counted for its principal,
	// who is about to be erased from it.
	Detach(tx *state.Tx, c *Connection)
	// Erase erases the personal details of some of a connection's transactions,
	// starting after a cursor. It returns the next cursor, or "" when done.
	Erase(tx *state.Tx, connectionID, cursor string) string
}

// A Service keeps connections.
type Service struct {
	DB     *state.DB
	Trust  *trust.Registry
	Router *threads.Router
	// Transactions need this service in turn, so the wiring sets them afterwards.
	Transactions Transactions
	// Endpoint is the DIDComm address that this node's messages state, or "".
	Endpoint string
	// ReviewAbove is the node's own review threshold.
	ReviewAbove tap.Money
	// Retention is how long personal details outlive their connection.
	Retention time.Duration
}

// Timers adds the service's timers to handlers.
func (s *Service) Timers(handlers timers.Handlers) {
	handlers[timerExpiry], handlers[timerErase] = s.expire, s.erase
}

// Save stores a connection, and lets its transactions follow a change of state.
func (s *Service) Save(tx *state.Tx, c *Connection) error {
	before := c.Common().Commit(tx, events.Data{})
	if before == tap.Authorized && c.State != before {
		c.Ended = c.History[len(c.History)-1].Time
	}
	table.Put(tx, c.ID, *c)
	state.ConnectionsByPayer.Add(tx, c.Payer(), c.ID)
	if !before.Undecided() && c.State.Undecided() {
		timerExpiry.Set(tx, c.ID, c.Expires)
	}
	if c.State == before || c.State.Undecided() {
		return nil
	}
	if c.State != tap.Authorized {
		timerErase.Set(tx, c.ID, tx.Now.Add(s.Retention))
	}
	return s.Transactions.Follow(tx, c)
}

func (s *Service) expire(tx *state.Tx, id string) {
	if c, ok := table.Get(tx, id); ok && c.State.Undecided() {
		c.Common().Lapse(tx)
		tx.Check(s.Save(tx, &c))
	}
}

// erase removes the personal details of an ended connection, and then of its
// transactions, a batch at a time.
func (s *Service) erase(tx *state.Tx, subject string) {
	id, cursor, _ := strings.Cut(subject, "|")
	c, ok := table.Get(tx, id)
	if !ok || c.State == tap.Authorized {
		return
	}
	if !c.Erased {
		if c.Role == api.Requester && c.Invitation != "" {
			s.Router.Invitations.Forget(tx, c.Invitation)
		}
		s.Transactions.Detach(tx, &c)
		state.ConnectionsByPayer.Delete(tx, c.Payer(), c.ID)
		c.Common().Erase(tx)
		c.Requester, c.Principal, c.Agreement = tap.Party{}, tap.Party{}, ""
		c.Constraints.AllowedBeneficiaries, c.Constraints.AllowedSettlementAddresses = nil, nil
		table.Put(tx, id, c)
		events.Append(tx, "connection.erased", id, nil)
	}
	if next := s.Transactions.Erase(tx, id, cursor); next != "" {
		timerErase.Set(tx, state.Key(id, next), tx.Now.Add(-time.Second))
	}
}

// View returns a connection as the API shows it.
func View(tx *state.Tx, c Connection) api.Connection {
	view := c.Connection
	view.Thread, view.Usage = c.Common().View(tx), c.Used(tx, tx.Now)
	view.Limits = c.InForce()
	view.ByOperator, view.ByCustomer = c.restriction(Operator), c.restriction(Customer)
	view.Warnings = c.partyWarnings()
	view.AssetNames = assets.Names(tx, c.Constraints.AllowedAssets)
	if c.Role == api.Authorizer {
		view.Partner = c.Common().Partner(tx, c.Requester.Name)
	}
	return view
}

// Agent describes this node as an agent for a party.
func (s *Service) Agent(party string) tap.Agent {
	self := s.Trust.Self
	return tap.Agent{ID: self.DID(), Name: self.Name, For: tap.Strings{party}, ServiceURL: s.Endpoint}
}
