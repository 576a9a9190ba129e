package connections

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

// Load implements [threads.Keeper].
func (s *Service) Load(tx *state.Tx, id string) (threads.Record, bool) {
	c, ok := table.Get(tx, id)
	return &loaded{s, c}, ok
}

// loaded is a connection as the router sees it.
type loaded struct {
	service *Service
	Connection
}

func (l *loaded) Save(tx *state.Tx) { tx.Check(l.service.Save(tx, &l.Connection)) }

func (l *loaded) Bound(tx *state.Tx) { tx.Check(l.service.Transactions.Follow(tx, &l.Connection)) }

func (l *loaded) Hear(tx *state.Tx, _ peers.Peer, m *didcomm.Message, reply *tap.Reply) error {
	switch reply.Kind {
	case tap.KindSettle, tap.KindRevert:
		return wire.Refuse(wire.CodeInvalid, "a connection cannot be settled or reverted")
	case tap.KindAuthorize:
		return l.authorized(tx, m, reply)
	default:
		return nil
	}
}

func (l *loaded) authorized(tx *state.Tx, m *didcomm.Message, reply *tap.Reply) error {
	t := l.Common()
	switch {
	case l.Role != api.Requester:
		return wire.Refuse(wire.CodeInvalid, "only the side that was asked can authorize")
	case t.Facts.Authorized:
		return nil
	case !m.Created.Time().Before(l.Expires) || l.Erased:
		t.Facts.RequestExpired = true
		tx.As(state.ActorNode, func() {
			t.Send(tx, &tap.Reply{Kind: tap.KindCancel, Form: l.Form, By: "requester", Reason: "the request had expired"})
		})
		return nil
	}
	if reply.ConnectionID != "" && t.Alias(tx, reply.ConnectionID) {
		l.ConnectionID = reply.ConnectionID
	}
	if t.Facts.Authorized = true; t.Now() == tap.Authorized {
		l.Reason = ""
	}
	return nil
}
