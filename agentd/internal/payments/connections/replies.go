package connections

import (
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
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

func (*loaded) React(*state.Tx, threads.Hearing) {}

// Refused keeps the refusal of a restated Authorize from ending the connection, as that of the first does.
func (l *loaded) Refused(tx *state.Tx, messageID string, refusal *wire.Refusal) bool {
	authorizes := slices.DeleteFunc(slices.Clone(l.History), func(s api.Step) bool { return s.What != string(tap.KindAuthorize) })
	restated := slices.IndexFunc(authorizes, func(s api.Step) bool { return strings.EqualFold(s.Message, messageID) }) > 0
	if !restated || l.Role != api.Authorizer || l.Erased {
		return false
	}
	l.Common().Flag(tx, "the peer refused the note of a change, which holds here but would not be recovered after a restore: "+refusal.Error())
	return true
}

func (l *loaded) Hear(tx *state.Tx, h threads.Hearing) error {
	switch h.Kind {
	case tap.KindSettle, tap.KindRevert:
		return wire.Refuse(wire.CodeInvalid, "a connection cannot be settled or reverted")
	case tap.KindUpdateParty:
		return l.updateParty(tx, h)
	case tap.KindAuthorize:
		return l.authorized(tx, h.Message, h.Reply)
	default:
		return nil
	}
}

func (l *loaded) Recall(tx *state.Tx, m threads.Recovered) error {
	t := l.Common()
	if m.Reply.Kind == tap.KindAuthorizationRequired {
		t.Facts.AuthorizationRequired = true
	}
	if m.Reply.Kind != tap.KindAuthorize || l.Role != api.Authorizer {
		return nil
	}
	if !t.Bound(m.Message) && l.Inner.Recovered {
		return threads.ErrUnbound // Its terms would be the peer's word alone.
	}
	private, err := l.service.Router.Unseal(m.Message)
	if err != nil {
		return err
	}
	t.Alias(tx, m.Reply.ConnectionID)
	t.Facts.Authorized, l.Unannounced = true, false
	l.ConnectionID = m.Reply.ConnectionID
	if private.ReviewSet.After(l.ReviewSet) { // The operator may have set another since the restore.
		tx.As(state.ActorNode, func() { l.changeReview(tx, private.ReviewAbove, private.ReviewSet) })
	}
	tx.As(state.ActorNode, func() { l.service.recallRestrictions(tx, &l.Connection, private.Restrictions) })
	if t.Now() == tap.Authorized {
		l.Reason = ""
	}
	return nil
}

func (l *loaded) authorized(tx *state.Tx, m *didcomm.Message, reply *tap.Reply) error {
	t := l.Common()
	switch {
	case l.Role != api.Requester:
		return wire.Refuse(wire.CodeInvalid, "only the side that was asked can authorize")
	case t.Facts.Authorized:
		l.service.learnInForce(tx, &l.Connection, threads.MemoOf(m).InForce)
		return nil
	case !outbox.Stated(m).Before(l.Expires) || l.Erased:
		// The peer holds it for authorized, so both sides end on this Cancel.
		tx.As(state.ActorNode, func() { cancel(tx, &l.Connection, "the request had expired") })
		return nil
	}
	l.Separately = threads.MemoOf(m).Separately
	l.service.learnInForce(tx, &l.Connection, threads.MemoOf(m).InForce)
	if reply.ConnectionID != "" && t.Alias(tx, reply.ConnectionID) {
		l.ConnectionID = reply.ConnectionID
	}
	if t.Facts.Authorized = true; t.Now() == tap.Authorized {
		l.Reason = ""
	}
	return nil
}
