package connections

import (
	"cmp"
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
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
	return threads.List(ctx, s.DB, threads.Connection, table.Table, filter, func(tx *state.Tx, c Connection) (api.Connection, api.Thread) {
		view := View(tx, c)
		return view, view.Thread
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

// Deny rejects a request, within [Service.Change].
func Deny(tx *state.Tx, c *Connection, code tap.Code, reason string) error {
	if err := c.Pending(tx, "reject"); err != nil {
		return err
	}
	reject(tx, c, code, reason)
	return nil
}

// Reject declines a request.
func (s *Service) Reject(ctx context.Context, id string, why api.Reason) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error {
		if c.State == tap.Rejected {
			return nil
		}
		return Deny(tx, c, tap.CodeRejectedByOperator, cmp.Or(why.Reason, "the operator rejected the request"))
	})
}

// Cancel ends a connection, or withdraws a request for one, from either side.
// Its authorizations stand unless they are cancelled too, so it counts them.
func (s *Service) Cancel(ctx context.Context, id string, in api.ConnectionCancellation) (api.Connection, error) {
	release := access.CallerOf(ctx).Has(access.Decide)
	if in.AndTransactions && !release {
		if err := access.Require(ctx, access.Send); err != nil {
			return api.Connection{}, err
		}
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Connection, error) {
		view, err := s.Change(tx, id, func(c *Connection) error {
			switch {
			case c.State == tap.Authorized || c.State.Undecided():
				cancel(tx, c, cmp.Or(in.Reason, "the "+string(c.Role)+" cancelled the connection"))
			case c.State != tap.Cancelled:
				return c.Common().Wrong("cancel")
			}
			return nil
		})
		if err != nil {
			return view, err
		}
		if in.AndTransactions {
			s.Transactions.CancelOpen(tx, view.ID, cmp.Or(in.Reason, "the connection was cancelled"), release)
			c, _ := Peek(tx, view.ID)
			view = View(tx, c)
		}
		view.OpenAuthorizations = new(s.Transactions.CountOpen(tx, view.ID))
		return view, nil
	})
}

func reject(tx *state.Tx, c *Connection, code tap.Code, reason string) {
	c.Common().Reject(code, reason)
	c.Common().Send(tx, &tap.Reply{Kind: tap.KindReject, Form: c.Form, ConnectionID: c.ConnectionID, Code: code, Reason: reason})
}

func cancel(tx *state.Tx, c *Connection, reason string) {
	by := "principal"
	if c.Role == api.Requester {
		by = "requester"
	}
	c.Common().Cancel(reason)
	c.Common().Send(tx, &tap.Reply{Kind: tap.KindCancel, Form: c.Form, ConnectionID: c.ConnectionID, By: by, Reason: reason})
}
