package reconcile

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// mostUnanswered bounds the requests that one reconciliation takes on the peer's word alone.
const mostUnanswered = 1000

func (s *Service) preparePage(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
	var p page
	if err := in.Message.DecodeBody(&p); err != nil {
		return nil, wire.Invalid(err)
	}
	thread := in.Message.ThreadID()
	awaited, err := state.Read(ctx, s.DB, func(tx *state.Tx) (bool, error) {
		peerID := peers.IDOf(tx, in.Message.From)
		r, _ := runs.Get(tx, peerID)
		return r.Thread == thread || probing(tx, peerID, thread), nil
	})
	var stories []story
	if awaited {
		stories, err = s.verify(ctx, in.Message.From, p)
	}
	return func(tx *state.Tx, from peers.Peer) error {
		switch r, _ := runs.Get(tx, from.ID); {
		case !awaited:
		case r.Thread == thread:
			return s.takePage(tx, from, r, p, stories)
		case probing(tx, from.ID, thread):
			s.takeProbe(tx, from, stories)
		}
		return nil
	}, err
}

// takePage takes what a page has that this node lacks, and asks for the next.
func (s *Service) takePage(tx *state.Tx, from peers.Peer, r run, p page, stories []story) error {
	r.Threads += len(stories)
	for _, told := range stories {
		if err := s.take(tx, from, &r, told); err != nil {
			return err
		}
	}
	if loss, lost := threads.Lost(tx, from.ID); lost {
		if loss.From.Before(p.KeptSince) {
			r.note("the backup is older than the messages that the peer keeps")
		}
		if loss.Overlaps(p.Lost, s.Skew) {
			r.note("the peer was restored too, so both may have forgotten the same things")
		}
	}
	if p.Next == "" {
		s.finish(tx, from, r)
		return nil
	}
	r.Request.Cursor, r.Request.Mutual, r.Thread = p.Next, false, state.NewID()
	ask(tx, from.ID, r)
	return nil
}

func (r *run) note(gap string) { r.Gap = cmp.Or(r.Gap, gap) }

// take applies one thread's story.
func (s *Service) take(tx *state.Tx, from peers.Peer, r *run, told story) error {
	r.note(told.gap)
	if told.thread == "" {
		return nil
	}
	if s.forgot(tx, from, told) {
		hold(tx, from)
	}
	known, err := s.open(tx, from, r, told)
	if err != nil {
		return err
	}
	if !known {
		if told.authorizes() {
			r.note("the peer showed an Authorize of this node's without the request that it is for")
		}
		return nil
	}
	if s.lostItsKey(tx, from, told) {
		r.note("a transaction that this node sent with its first release came back without any idempotency key that it had")
	}
	for _, m := range told.replies {
		authorize := m.Own && m.Reply.Kind == tap.KindAuthorize
		if m.Own && !addressed(m, from) {
			if authorize {
				r.note("the peer showed an Authorize that this node sent to another DID")
			}
			continue
		}
		news, err := s.Router.Recover(tx, from, m)
		if news {
			r.Recovered++
		}
		if err != nil && authorize { // Any other that is refused would have been refused live.
			r.note(err.Error())
		}
	}
	s.Router.CatchUp(tx, from, told.thread)
	return nil
}

// forgot reports whether a story shows a decision of this node's that it does not know.
func (s *Service) forgot(tx *state.Tx, from peers.Peer, told story) bool {
	authorize := told.own(from, tap.KindAuthorize)
	if authorize == nil {
		return false
	}
	record, known := s.Router.Load(tx, from.ID, told.thread)
	if !known {
		return true
	}
	t := record.Common()
	return t.Role == api.Authorizer && !t.Facts.Authorized
}

// hold stops decisions for a peer, as after a restore, until the reconciliation ends.
func hold(tx *state.Tx, peer peers.Peer) {
	if !threads.Holds.Has(tx, peer.ID) {
		threads.Holds.Put(tx, peer.ID, threads.Hold{})
	}
}

// open finds or makes the story's thread, and reports whether there is one.
func (s *Service) open(tx *state.Tx, from peers.Peer, r *run, told story) (known bool, err error) {
	if record, ok := s.Router.Load(tx, from.ID, told.thread); ok {
		if told.ownRequest(from) {
			threads.Confirm(tx, record)
		}
		return true, nil
	}
	switch {
	case told.request == nil:
		return false, nil
	case told.request.Own:
		known, err = s.openOwn(tx, from, r, told)
	default:
		known, err = s.openPeers(tx, from, r, told)
	}
	if !known || err != nil {
		return false, err
	}
	record, _ := s.Router.Load(tx, from.ID, told.thread)
	record.Common().NoteRecovered(tx, *told.request)
	r.Recovered++
	return true, nil
}

func (s *Service) openPeers(tx *state.Tx, from peers.Peer, r *run, told story) (bool, error) {
	o := told.opening
	if authorize := told.own(from, tap.KindAuthorize); authorize != nil {
		if bound := threads.MemoOf(authorize.Message).Request; bound != "" && bound != o.Digest {
			return false, nil
		}
	}
	if claim := told.own(from, tap.KindAddAgents); claim != nil {
		o.Invitation = claim.ParentThread
	}
	o.Decided = told.own(from, tap.KindAuthorize, tap.KindReject, tap.KindCancel) != nil
	// A thread that passed with another DID may be the peer's own until the operator settles that.
	switch to, misaddressed := told.misaddressed(from); {
	case o.Decided:
	case threads.Taken(tx, told.thread), misaddressed && to == "":
		r.note("the peer shows a thread that this node had with another DID; see `agentd peer line`")
		return false, nil
	case misaddressed:
		r.note(sentElsewhere(to))
		return false, nil
	}
	if !o.Decided && !s.admitsUnanswered(tx, from, r, told) {
		return false, nil
	}
	if told.connect != nil {
		asked := *told.connect
		asked.Opening = o
		_, err := s.Connections.Take(tx, from, asked)
		return true, err
	}
	_, err := s.Transactions.Take(tx, from, o, told.transaction)
	return true, err
}

// admitsUnanswered holds a request that nothing shows this node ever had to the
// trust and the limits of a live one.
func (s *Service) admitsUnanswered(tx *state.Tx, from peers.Peer, r *run, told story) bool {
	kind := threads.Transaction
	if told.connect != nil {
		kind = threads.Connection
	}
	if r.Unanswered >= mostUnanswered || s.Router.Full(tx, from) != nil {
		return false
	}
	r.Unanswered++
	return s.Router.Inbox.Trust.Allows(tx, from, kind.Class()) == nil
}
