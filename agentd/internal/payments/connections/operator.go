package connections

import (
	"cmp"
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Get returns a connection, waiting up to patience for it to be decided.
func (s *Service) Get(ctx context.Context, id string, patience time.Duration) (api.Connection, error) {
	return state.Await(ctx, s.DB, threads.Topic(id), patience, func(tx *state.Tx) (api.Connection, bool, error) {
		c, err := Lookup(tx, id)
		if err != nil {
			return api.Connection{}, true, err
		}
		return View(tx, c), !c.State.Undecided(), nil
	})
}

// List returns a page of connections.
func (s *Service) List(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Connection], error) {
	return threads.List(ctx, s.DB, threads.Connection, table.Table, filter, nil, func(tx *state.Tx, c Connection) (api.Connection, api.Thread) {
		return View(tx, c), c.Thread
	})
}

// Evidence returns the messages received in a connection's thread.
func (s *Service) Evidence(ctx context.Context, id string) ([]api.Evidence, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) ([]api.Evidence, error) {
		c, err := Lookup(tx, id)
		return threads.Evidence(tx, c.ID), err
	})
}

// Change runs edit on a connection and saves it.
func (s *Service) Change(tx *state.Tx, id string, edit func(*Connection) error) (api.Connection, error) {
	c, err := threads.Get(tx, threads.Connection, table.Table, id)
	if err == nil {
		err = edit(&c)
	}
	if err == nil {
		err = s.Save(tx, &c)
	}
	if err != nil {
		return api.Connection{}, err
	}
	return View(tx, c), nil
}

func (s *Service) change(ctx context.Context, id string, edit func(*state.Tx, *Connection) error) (api.Connection, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Connection, error) {
		return s.Change(tx, id, func(c *Connection) error { return edit(tx, c) })
	})
}

// Approve authorizes a request. Approving again changes nothing.
func (s *Service) Approve(ctx context.Context, id string, approval api.ConnectionApproval) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error {
		if approval.ReviewAbove != "" && c.Constraints.Limits.Currency == "" {
			return fault.Invalid("a review threshold is in the currency of the limits, and this connection has none")
		}
		if c.ReviewAbove = cmp.Or(approval.ReviewAbove, c.ReviewAbove); c.State == tap.Authorized {
			return c.Common().MayDecide()
		}
		return s.Authorize(tx, c)
	})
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
	if err := c.Pending(tx, "approve"); err != nil {
		return err
	}
	peer, _ := peers.Peek(tx, c.Inner.PeerID)
	if err := s.Trust.Allows(tx, peer, aps.Read); err != nil {
		return err
	}
	t := c.Common()
	c.ConnectionID, t.Facts.Authorized = uuid.NewString(), true
	t.Alias(tx, c.ConnectionID)
	t.Send(tx, &tap.Reply{Kind: tap.KindAuthorize, Form: c.Form, ConnectionID: c.ConnectionID})
	return nil
}

// Deny rejects a request, within [Service.Change].
func Deny(tx *state.Tx, c *Connection, reason string) error {
	if err := c.Pending(tx, "reject"); err != nil {
		return err
	}
	end(tx, c, tap.KindReject, reason)
	return nil
}

// Reject declines a request.
func (s *Service) Reject(ctx context.Context, id string, why api.Reason) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error {
		if c.State == tap.Rejected {
			return nil
		}
		return Deny(tx, c, cmp.Or(why.Reason, "the operator rejected the request"))
	})
}

// Cancel ends a connection, or withdraws a request for one, from either side.
func (s *Service) Cancel(ctx context.Context, id string, why api.Reason) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error {
		switch {
		case c.State == tap.Authorized || c.State.Undecided():
			end(tx, c, tap.KindCancel, cmp.Or(why.Reason, "the "+string(c.Role)+" cancelled the connection"))
		case c.State != tap.Cancelled:
			return c.Common().Wrong("cancel")
		}
		return nil
	})
}

func end(tx *state.Tx, c *Connection, kind tap.Kind, reason string) {
	reply := &tap.Reply{Kind: kind, Form: c.Form, ConnectionID: c.ConnectionID, Reason: reason}
	if kind == tap.KindCancel {
		reply.By = map[api.Role]string{api.Requester: "requester", api.Authorizer: "principal"}[c.Role]
	}
	c.Common().End(kind, reason)
	c.Common().Send(tx, reply)
}
