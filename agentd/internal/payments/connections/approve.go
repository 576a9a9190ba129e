package connections

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Approve authorizes a request. Approving again changes only the review threshold.
func (s *Service) Approve(ctx context.Context, id string, approval api.ConnectionApproval) (api.Connection, error) {
	admin := access.CallerOf(ctx).Has(access.Admin)
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error {
		if err := c.Common().MayDecide(); err != nil {
			return err
		}
		// On hold, even the same threshold is news: it outranks one that is yet to be recovered.
		changed := approval.ReviewAbove != "" && (approval.ReviewAbove != c.ReviewAbove || c.Common().Held(tx))
		if changed {
			if err := s.setReview(tx, c, approval.ReviewAbove, admin); err != nil {
				return err
			}
		}
		if c.State != tap.Authorized {
			return s.Authorize(tx, c)
		}
		if changed {
			s.restate(tx, c)
		}
		return nil
	})
}

// setReview gives a connection its own review threshold, which replaces the node's.
func (s *Service) setReview(tx *state.Tx, c *Connection, threshold tap.Amount, admin bool) error {
	currency := c.Constraints.Limits.Currency
	if currency == "" {
		return fault.InvalidAt("review_above", "a review threshold is in the currency of the limits, and this connection has none")
	}
	if !admin && !s.withinNodesReview(tx, threshold, currency) {
		return fault.New(http.StatusForbidden, "forbidden",
			"a review threshold needs the scope %q unless it is known to be within the node's own, %s %s",
			access.Admin, s.ReviewAbove.Amount, s.ReviewAbove.Currency)
	}
	c.changeReview(tx, threshold, tx.Now)
	return nil
}

func (c *Connection) changeReview(tx *state.Tx, threshold tap.Amount, at time.Time) {
	events.Append(tx, "connection.review_changed", c.ID, events.Data{
		"from": string(c.ReviewAbove), "to": string(threshold), "currency": string(c.Constraints.Limits.Currency),
	})
	c.ReviewAbove, c.ReviewSet = threshold, at
}

func (s *Service) withinNodesReview(tx *state.Tx, threshold tap.Amount, currency tap.Currency) bool {
	own := s.ReviewAbove
	if own.Amount == "" {
		return true
	}
	price, priced := tap.Amount("1"), true
	if currency != own.Currency {
		price, priced = rates.In(tx, own.Currency)(string(currency))
	}
	return priced && threshold.Decimal().Mul(price.Decimal()).LessThanOrEqual(own.Amount.Decimal())
}

// Pending fails unless the connection waits for this node's decision.
func (c *Connection) Pending(tx *state.Tx, action string) error {
	t := c.Common()
	if err := t.MayDecide(); err != nil {
		return err
	}
	if !c.State.Undecided() {
		return t.Wrong(action)
	}
	if !tx.Now.Before(c.Expires) {
		return fault.Conflict("cannot %s: the connection is expired", action)
	}
	return nil
}

// Authorize approves a request, within [Service.Change].
func (s *Service) Authorize(tx *state.Tx, c *Connection) error {
	t := c.Common()
	peer, _ := peers.Peek(tx, c.Inner.PeerID)
	if err := cmp.Or(c.Pending(tx, "approve"), s.Trust.Allows(tx, peer, aps.Read), t.Reconciled(tx)); err != nil {
		return err
	}
	c.ConnectionID, t.Facts.Authorized = uuid.NewString(), true
	t.Alias(tx, c.ConnectionID)
	c.Unannounced = !c.Separately && s.Transactions.WouldWait(tx, c)
	if c.Unannounced {
		t.Note(tx, "Approved", "")
	} else {
		s.sendAuthorize(tx, c)
	}
	return nil
}

// Announce sends a connection's Authorize that was held back, once no attached
// transaction waits for a person. By TAIP-15 the Authorize covers those too, so
// the requester would take an earlier one as leave to pay.
func (s *Service) Announce(tx *state.Tx, id string) {
	c, _ := table.Get(tx, id)
	waits := func(attached string) bool {
		return threads.Transaction.ByState().Has(tx, state.Key(string(tap.Pending), attached))
	}
	if !c.Unannounced || c.State != tap.Authorized || slices.ContainsFunc(c.Attached, waits) {
		return
	}
	c.Unannounced = false
	s.sendAuthorize(tx, &c)
	tx.Check(s.Save(tx, &c))
}

// restate sends an APS peer the Authorize again. Its memo lets a restored node
// learn back what has been set since the first.
func (s *Service) restate(tx *state.Tx, c *Connection) {
	if peer, _ := peers.Peek(tx, c.Inner.PeerID); !peer.Plain && !c.Unannounced {
		s.sendAuthorize(tx, c)
	}
}

func (s *Service) sendAuthorize(tx *state.Tx, c *Connection) {
	t := c.Common()
	private := threads.Private{ReviewAbove: c.ReviewAbove, ReviewSet: c.ReviewSet, Restrictions: c.Restrictions}
	memo := threads.Memo{Separately: len(c.Attached) > 0, Sealed: s.Router.Seal(tx, t, private)}
	if !c.Restricted.IsZero() {
		memo.InForce = threads.InForce{Limits: stated(c.InForce()), Paused: c.Paused, Since: c.Restricted}
	}
	t.SendWith(tx, &tap.Reply{Kind: tap.KindAuthorize, Form: c.Form, ConnectionID: c.ConnectionID}, memo)
}
