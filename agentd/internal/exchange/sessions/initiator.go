package sessions

import (
	"cmp"
	"context"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// An Exchange sends a message to the peer and returns the peer's answer to it.
type Exchange func(ctx context.Context, m *didcomm.Message) (*wire.Inbound, error)

// Shake makes a session with a peer, and queues the trust negotiation.
func (s *Service) Shake(ctx context.Context, peer peers.Peer, exchange Exchange) error {
	passport, err := s.Trust.Passport(ctx)
	if err != nil {
		return err
	}
	credentials, err := state.Read(ctx, s.DB, func(tx *state.Tx) (aps.Credentials, error) {
		return s.Trust.Present(tx), s.approachable(tx, peer.DID)
	})
	if err != nil {
		return err
	}
	var thread string
	ask := func(messageType string, body any) (*wire.Inbound, error) {
		m, err := s.message(messageType, thread, body)
		if err != nil {
			return nil, err
		}
		thread = m.ThreadID()
		return exchange(ctx, m)
	}

	self := s.Self.Get()
	greeting, private := aps.NewGreeting(s.Self.Name, s.Self.Endpoints, s.DB.Now())
	h := aps.Handshake{Hello: aps.Hello{DID: self.DID, PassportHash: passport.Hash(), Greeting: greeting}}
	answer, err := ask(aps.TypeHello, h.Hello)
	if err == nil {
		err = s.readAck(answer, &h.Ack)
	}
	if err != nil {
		return err
	}
	auth, err := h.Auth(self.Signing, passport, credentials)
	auth.BundleBytes = s.MaxSize
	if err == nil {
		answer, err = ask(aps.TypeAuth, auth)
	}
	if err == nil {
		err = s.conclude(ctx, h, auth, answer, private)
	}
	if err == nil {
		_, err = ask(aps.TypeEstablished, aps.Established{SessionID: h.SessionID()})
	}
	return err
}

func (s *Service) readAck(answer *wire.Inbound, ack *aps.HelloAck) error {
	if err := read(answer, aps.TypeHelloAck, ack); err != nil {
		return err
	}
	if ack.DID != answer.Message.From {
		return aps.AuthFailed.Errorf("b_did is not the sender")
	}
	return ack.Validate(s.DB.Now(), s.Skew)
}

// conclude checks the responder's proof and stores the session. That comes
// before SessionEstablished, after which the responder may use it at once.
func (s *Service) conclude(ctx context.Context, h aps.Handshake, auth aps.Auth, answer *wire.Inbound, private aps.Bytes32) error {
	if answer == nil || !did.Same(answer.Message.From, h.Ack.DID) {
		return aps.AuthFailed.Errorf("the responder gave no proof")
	}
	if err := covers(h, answer.Message); err != nil {
		return err
	}
	var response aps.AuthResp
	p, err := s.examine(ctx, answer, func(doc *did.Document) (aps.Signed[aps.Passport], aps.Credentials, error) {
		err := read(answer, aps.TypeAuthResp, &response)
		if err == nil {
			err = h.CheckAuthResp(auth, response, doc, s.DB.Now())
		}
		return response.Passport, response.Credentials, err
	})
	if err != nil {
		return err
	}
	session, err := h.Session(true, private, auth.Passport.Claims, p.passport.Claims)
	if err != nil {
		return err
	}
	sealed := s.Seal(session, response.BundleBytes)
	var verdict error
	err = s.DB.Update(ctx, func(tx *state.Tx) error {
		var peer peers.Peer
		if peer, verdict = s.judge(tx, p); verdict == nil {
			install(tx, peer.ID, sealed, h.Ack.Greeting, p.introduction())
			s.Trust.Negotiate(tx, peer.ID)
		}
		return nil
	})
	return cmp.Or(err, verdict)
}
