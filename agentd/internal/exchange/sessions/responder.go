package sessions

import (
	"cmp"
	"context"
	"encoding/hex"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// Half-finished handshakes are a queue of bounded length, oldest out first.
const (
	pendings     state.Table[pending]      = "handshakes"      // hash of DID and thread
	queue        state.Table[string]       = "handshake_queue" // place → key
	count        state.Counter             = "counts"
	countKey                               = "handshakes"
	spentNonces  state.Temporary[struct{}] = "hello_nonces"
	privateLabel                           = "handshake "
)

type pending struct {
	Place     string        `json:"place"`
	Expires   time.Time     `json:"expires"`
	Handshake aps.Handshake `json:"handshake"`
	// Private is the sealed ephemeral key until Auth, and Session follows it.
	Private []byte        `json:"private,omitempty"`
	Session peers.Session `json:"session,omitzero"`
	Shown   introduction  `json:"shown,omitzero"`
}

func pendingKey(m *didcomm.Message) string { return state.Hash(m.From + " " + m.ThreadID()) }

// Handles reports whether a message type is a step that a responder takes.
func Handles(messageType string) bool {
	return messageType == aps.TypeHello || messageType == aps.TypeAuth || messageType == aps.TypeEstablished
}

// Respond takes one step of a handshake and returns the answer to it.
func (s *Service) Respond(ctx context.Context, in *wire.Inbound) (*didcomm.Message, error) {
	ctx = state.WithActor(ctx, state.ActorPeer)
	switch in.Message.Type {
	case aps.TypeHello:
		return s.hello(ctx, in)
	case aps.TypeAuth:
		return s.auth(ctx, in)
	}
	return s.established(ctx, in)
}

func (s *Service) hello(ctx context.Context, in *wire.Inbound) (*didcomm.Message, error) {
	var hello aps.Hello
	if err := read(in, aps.TypeHello, &hello); err != nil {
		return nil, err
	}
	if hello.DID != in.Message.From || len(hello.PassportHash) > 128 {
		return nil, aps.AuthFailed.Errorf("a_did is not the sender, or a_passport_hash is no hash")
	}
	if err := cmp.Or(s.ClockRefusal(aps.AuthFailed, hello.Timestamp), hello.Validate(s.DB.Now(), s.Skew)); err != nil {
		return nil, err
	}
	passport, err := s.Trust.Passport(ctx)
	if err != nil {
		return nil, err
	}
	greeting, private := aps.NewGreeting(s.Self.Name, s.Self.Endpoints, s.DB.Now())
	key := pendingKey(in.Message)
	p := pending{
		Handshake: aps.Handshake{Hello: hello, Ack: aps.HelloAck{DID: s.Self.DID(), PassportHash: passport.Hash(), Greeting: greeting}},
		Private:   s.Wallet.Seal(privateLabel+key, private[:]),
	}
	if err := s.DB.Update(ctx, func(tx *state.Tx) error {
		if _, spent := spentNonces.Get(tx, hex.EncodeToString(hello.Nonce[:])); spent || pendings.Has(tx, key) {
			return aps.AuthFailed.Errorf("the Hello is a replay")
		}
		if err := s.welcome(tx, hello.DID); err != nil {
			return err
		}
		count.Add(tx, countKey, 1)
		s.trim(tx, 4)
		p.Place, p.Expires = state.NewID(), tx.Now.Add(s.PendingFor)
		pendings.Put(tx, key, p)
		queue.Put(tx, p.Place, key)
		return nil
	}); err != nil {
		return nil, err
	}
	return s.message(aps.TypeHelloAck, in.Message.ThreadID(), p.Handshake.Ack)
}

// trim drops up to most of the oldest handshakes, if expired or over the limit.
func (s *Service) trim(tx *state.Tx, most int) {
	for _, place := range queue.Keys(tx, state.All(), most) {
		key, _ := queue.Get(tx, place)
		p, _ := pendings.Get(tx, key)
		if tx.Now.Before(p.Expires) && count.Add(tx, countKey, 0) <= s.MaxPending {
			return
		}
		drop(tx, key, p)
	}
}

// Sweep erases the handshakes that were never finished.
func (s *Service) Sweep(ctx context.Context) error {
	return state.Walk(ctx, s.DB, pendings, func(tx *state.Tx, _ string, p pending) bool { return !tx.Now.Before(p.Expires) }, drop)
}

func drop(tx *state.Tx, key string, p pending) {
	pendings.Delete(tx, key)
	queue.Delete(tx, p.Place)
	count.Add(tx, countKey, -1)
}

// waiting returns the live handshake that is at the step before m.
func waiting(tx *state.Tx, m *didcomm.Message) (pending, error) {
	p, ok := pendings.Get(tx, pendingKey(m))
	if !ok || !tx.Now.Before(p.Expires) || (p.Private != nil) != (m.Type == aps.TypeAuth) {
		return p, aps.AuthFailed.Errorf("no handshake is waiting for this message; start again")
	}
	return p, nil
}

func (s *Service) auth(ctx context.Context, in *wire.Inbound) (*didcomm.Message, error) {
	var credentials aps.Credentials
	half, err := state.Read(ctx, s.DB, func(tx *state.Tx) (pending, error) {
		credentials = s.Trust.Present(tx)
		return waiting(tx, in.Message)
	})
	if err == nil {
		err = covers(half.Handshake, in.Message)
	}
	if err != nil {
		return nil, err
	}
	h := half.Handshake
	var auth aps.Auth
	p, err := s.examine(ctx, in, func(doc *did.Document) (aps.Signed[aps.Passport], aps.Credentials, error) {
		err := read(in, aps.TypeAuth, &auth)
		if err == nil {
			err = h.CheckAuth(auth, doc, s.DB.Now())
		}
		return auth.Passport, auth.Credentials, err
	})
	if err != nil {
		return nil, err
	}
	passport, err := s.Trust.Passport(ctx)
	if err == nil {
		err = s.settle(ctx, in.Message, half, p, passport, auth.BundleBytes)
	}
	if err != nil {
		return nil, err
	}
	response, err := h.AuthResp(auth, s.Self.Get().Signing, passport, credentials)
	if err != nil {
		return nil, err
	}
	response.BundleBytes = s.MaxSize
	return s.message(aps.TypeAuthResp, in.Message.ThreadID(), response)
}

// settle records the outcome of an Auth, which a handshake gets only one of.
func (s *Service) settle(ctx context.Context, m *didcomm.Message, half pending, p proof, own aps.Signed[aps.Passport],
	bundleBytes int,
) error {
	key := pendingKey(m)
	private, err := s.Wallet.Unseal(privateLabel+key, half.Private)
	if err != nil {
		return err
	}
	if own.Hash() != half.Handshake.Ack.PassportHash {
		// Showing it would look like a false proof, and count against this node.
		return aps.AuthFailed.Errorf("the responder's passport was renewed; start again")
	}
	session, err := half.Handshake.Session(false, aps.Bytes32(private), own.Claims, p.passport.Claims)
	if err != nil {
		return err
	}
	half.Private, half.Session, half.Shown = nil, s.Seal(session, bundleBytes), p.introduction()
	var verdict error
	err = s.DB.Update(ctx, func(tx *state.Tx) error {
		if stored, err := waiting(tx, m); err != nil || stored.Place != half.Place {
			return aps.AuthFailed.Errorf("the Auth is a replay")
		}
		if err := s.welcome(tx, p.did); err != nil {
			return err
		}
		spentNonces.Put(tx, hex.EncodeToString(half.Handshake.Hello.Nonce[:]), struct{}{}, tx.Now.Add(2*s.Skew))
		if _, verdict = s.judge(tx, p); verdict == nil {
			verdict = s.welcome(tx, p.did) // Its credentials may have brought a blacklist.
		}
		if verdict == nil {
			pendings.Put(tx, key, half)
		} else {
			drop(tx, key, half)
		}
		return nil
	})
	return cmp.Or(err, verdict)
}

func (s *Service) established(ctx context.Context, in *wire.Inbound) (*didcomm.Message, error) {
	var body aps.Established
	if err := read(in, aps.TypeEstablished, &body); err != nil {
		return nil, err
	}
	if err := s.DB.Update(ctx, func(tx *state.Tx) error {
		p, err := waiting(tx, in.Message)
		if err != nil {
			return err
		}
		if body.SessionID != p.Session.ID {
			return aps.AuthFailed.Errorf("the session id belongs to another handshake")
		}
		drop(tx, pendingKey(in.Message), p)
		hello := p.Handshake.Hello
		install(tx, peers.Meet(tx, hello.DID, s.Strangers).ID, p.Session, hello.Greeting, p.Shown)
		return nil
	}); err != nil {
		return nil, err
	}
	return s.message(core.TypeEmpty, in.Message.ThreadID(), struct{}{})
}
