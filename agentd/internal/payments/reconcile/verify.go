package reconcile

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/tap"
)

// A story is a transcript whose signatures hold.
type story struct {
	thread string
	// request opens the thread. It is nil if the transcript lacks it.
	request *threads.Recovered
	replies []threads.Recovered
	// A peer's request is also read into one of these.
	opening     threads.Opening
	connect     *connections.Asked
	transaction *tap.Transaction
	// gap says what of the transcript could not be used.
	gap string
}

// signers resolves the only two parties whose signatures count in a transcript.
type signers struct {
	self     *identity.Identity
	peerDID  string
	resolver did.Resolver
}

// Resolve knows this node's earlier keys too, except those that were compromised.
func (s signers) Resolve(ctx context.Context, id string) (*did.Document, error) {
	if did.Same(id, s.peerDID) {
		return s.resolver.Resolve(ctx, id)
	}
	if !s.self.Is(id) {
		return nil, did.ErrNotFound
	}
	doc := &did.Document{ID: id}
	for _, secret := range s.self.Secrets {
		if secret.Sign != nil && did.Of(secret.Key.ID) == id {
			doc.Authentication = append(doc.Authentication, secret.Key)
		}
	}
	return doc, nil
}

// verify checks every message of a page. It fails only if the peer's DID cannot be resolved just now.
func (s *Service) verify(ctx context.Context, peerDID string, p page) (stories []story, err error) {
	packer := didcomm.NewPacker(didcomm.Config{
		Resolver: signers{s.Self.Get(), peerDID, s.Resolver}, Secrets: func() []didcomm.Secret { return nil }, Lenient: true,
	})
	for _, t := range p.Threads {
		var told story
		if t.Omitted {
			told.gap = "a thread is too large for the peer to send"
		}
		for _, jws := range t.Messages {
			u, err := packer.Unpack(ctx, []byte(jws))
			switch {
			case errors.Is(err, did.ErrUnreachable):
				return nil, err
			case err != nil || u.JWS == nil:
				told.gap = "the peer showed a message whose signature this node cannot verify"
			default:
				s.read(ctx, &told, u)
			}
		}
		stories = append(stories, told)
	}
	return stories, nil
}

// read adds a signed message to a story. One that is not well-formed TAP, or
// belongs to another thread, is left out: a live node would not have taken it.
func (s *Service) read(ctx context.Context, told *story, u *didcomm.Unpacked) {
	body, err := tap.CheckForm(u.Message)
	if err != nil {
		return
	}
	m := threads.Recovered{Message: u.Message, Own: s.Self.Get().Is(u.Message.From)}
	if threads.MemoOf(m.Message).Copy {
		return
	}
	m.Reply, _ = body.(*tap.Reply)
	told.thread = cmp.Or(told.thread, m.ThreadID())
	opening, err := threads.OpeningOf(u, nil)
	if err != nil || m.ThreadID() != told.thread || (m.Reply != nil && m.Reply.Thread != told.thread) {
		return
	}
	opening.Proof.Examined = s.Router.Examine(ctx, u.Message, true)
	m.Proof = opening.Proof
	if m.Reply != nil {
		told.replies = append(told.replies, m)
		return
	}
	if told.request != nil {
		return
	}
	opening.Recovered = true
	told.request, told.opening = &m, opening
	if t, ok := body.(*tap.Transaction); ok {
		told.transaction = t
	} else if asked, err := s.Connections.Read(ctx, opening); err == nil {
		told.connect = &asked
	} else {
		told.request = nil
	}
}

// addressed reports whether one of this node's own messages went to the peer that
// shows it. Evidence is shown to others, who must not pass it off as theirs.
func addressed(m threads.Recovered, peer peers.Peer) bool {
	return threads.MemoOf(m.Message).Peer == peer.ID || slices.ContainsFunc(m.To, peer.Is)
}

// own returns the first of the story's replies, of one of the kinds, that this node sent the peer.
func (told story) own(peer peers.Peer, kinds ...tap.Kind) *threads.Recovered {
	for _, m := range told.replies {
		if m.Own && addressed(m, peer) && m.Reply.Revert == "" && slices.Contains(kinds, m.Reply.Kind) {
			return &m
		}
	}
	return nil
}

// misaddressed reports whether the story has a reply of this node's to someone else, and to whom if it says.
func (told story) misaddressed(peer peers.Peer) (to string, found bool) {
	for _, m := range told.replies {
		if m.Own && !addressed(m, peer) {
			return cmp.Or(m.To...), true
		}
	}
	return "", false
}

// authorizes reports whether the story has an Authorize by this node, for whomever.
func (told story) authorizes() bool {
	return slices.ContainsFunc(told.replies, func(m threads.Recovered) bool { return m.Own && m.Reply.Kind == tap.KindAuthorize })
}

// ownRequest reports whether the story opens with this node's request of the peer.
// An invitation's is signed for anyone, and was the peer's if this node confirmed its claim.
func (told story) ownRequest(peer peers.Peer) bool {
	if told.request == nil || !told.request.Own {
		return false
	}
	claimed := len(told.request.To) == 0 && told.own(peer, tap.KindAddAgents) != nil
	return claimed || addressed(*told.request, peer)
}
