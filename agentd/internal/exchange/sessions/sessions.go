// Package sessions runs the APS handshake (section 23.2), on either side.
//
// A handshake is three round trips on one carrier, and never enters the outbox.
// The initiator keeps its half in memory. The responder keeps its half in the
// store, so any replica can answer, and it never dials the address in a Hello.
package sessions

import (
	"context"
	"errors"
	"path"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/base/timers"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/aps"
)

// TimerExpiry erases a peer's sessions as they end.
const TimerExpiry timers.Kind = "session"

// mostSessions is how many of a peer's sessions stay usable: enough for a
// renewal while both sides start at once.
const mostSessions = 4

// A Service shakes hands.
type Service struct {
	*wire.Codec
	Trust *trust.Registry
	// Strangers is how many peers' records are kept that nothing refers to.
	Strangers int
	// MaxPending bounds half-finished handshakes, and PendingFor their age.
	MaxPending int
	PendingFor time.Duration
}

// welcome fails if a DID may not start a handshake: it is blacklisted, or not [Service.approachable].
func (s *Service) welcome(tx *state.Tx, id string) error {
	if err := s.approachable(tx, id); err != nil {
		return err
	}
	return s.Trust.Barred(tx, peers.Lookup(tx, id))
}

// approachable fails if a DID is cooling down or no longer its owner's. This node may start a
// handshake with a blacklisted peer, to state its facts. The inbox takes nothing from that session.
func (s *Service) approachable(tx *state.Tx, id string) error {
	peer := peers.Lookup(tx, id)
	if err := trust.Genuine(tx, peer, id); err != nil {
		return err
	}
	switch {
	case !did.Same(id, peer.DID):
		return aps.AuthFailed.Errorf("the sender has rotated away from this DID")
	case tx.Now.Before(peer.Cooldown) && trust.Blocked(tx, peer) == nil:
		return wire.Refuse(aps.AuthFailed, "the DID is cooling down after %d failed authentications", peer.Failures).For(peer.Cooldown.Sub(tx.Now))
	}
	return nil
}

// proof is what the other side's Auth or AuthResp came to.
type proof struct {
	did         string
	key         string // that signed the message
	passport    aps.Signed[aps.Passport]
	credentials trust.Verified
	// failure is set if the proof was made for this handshake and is wrong.
	failure error
}

// covers checks that a proof answers this live handshake. One that does not
// may be a replay, and so says nothing about the DID that signed it.
func covers(h aps.Handshake, m *didcomm.Message) error {
	var body struct {
		Transcript aps.Bytes32 `json:"transcript_hash"`
	}
	if m.DecodeBody(&body) != nil || !h.Covers(body.Transcript) {
		return aps.AuthFailed.Errorf("the proof belongs to another handshake")
	}
	return nil
}

// examine resolves the other side's DID, lets check verify its passport and
// proof against the document, and verifies the credentials it showed.
func (s *Service) examine(ctx context.Context, in *wire.Inbound, check func(*did.Document) (aps.Signed[aps.Passport], aps.Credentials, error)) (proof, error) {
	id := in.Message.From
	p := proof{did: id, key: in.Signer.Public.Multibase()}
	doc, err := s.Resolver.Resolve(ctx, id)
	if err != nil {
		return p, err
	}
	var shown aps.Credentials
	if p.passport, shown, p.failure = check(doc); p.failure != nil {
		shown = aps.Credentials{}
	}
	// An attestation whose issuer is offline just does not count.
	if p.credentials, err = s.Trust.Check(ctx, id, shown); errors.Is(err, did.ErrUnreachable) {
		err = nil
	}
	return p, err
}

// judge makes the checks that need the registry. Its verdict is a result, not
// a failure of the transaction, since a failed attempt must stay counted.
func (s *Service) judge(tx *state.Tx, p proof) (peer peers.Peer, verdict error) {
	peer = peers.Meet(tx, p.did, s.Strangers)
	s.Trust.Take(tx, p.credentials)
	peer, _ = peers.Peek(tx, peer.ID) // The credentials may have revoked it.
	if err := trust.Genuine(tx, peer, p.did); err != nil {
		return peer, err
	}
	if !did.Same(p.did, peer.DID) {
		return peer, aps.AuthFailed.Errorf("the sender has rotated away from this DID")
	}
	if p.failure == nil && s.Trust.Disowned(tx, peer, p.passport.Hash(), p.key) {
		return peer, aps.AuthFailed.Errorf("the passport is revoked")
	}
	if p.failure != nil {
		s.Trust.Failed(tx, peer.ID)
		return peer, p.failure
	}
	if lacks := s.Trust.Standing(tx, peer.ID).Lacks(aps.Standing{Attestations: s.Trust.Required}); lacks != nil {
		return peer, aps.TrustInsufficient.Errorf("a handshake here needs the %s", lacks[0])
	}
	return peer, s.approachable(tx, p.did)
}

// An introduction is what a handshake showed of the other side.
type introduction struct {
	Passport     string           `json:"passport"`
	Key          string           `json:"key"`
	Capabilities []aps.Capability `json:"capabilities,omitempty"`
}

func (p proof) introduction() introduction {
	return introduction{p.passport.Hash(), p.key, p.passport.Claims.Capabilities()}
}

func install(tx *state.Tx, peerID string, session peers.Session, greeting aps.Greeting, shown introduction) {
	noteMove(tx, peerID, greeting.Endpoints)
	first := false
	peer := peers.Change(tx, peerID, func(p *peers.Peer) {
		first = p.LastSession == ""
		p.Sessions = slices.Insert(p.Sessions[:min(len(p.Sessions), mostSessions-1)], 0, session)
		p.LastSession, p.Name, p.KnowsUsAs = session.ID, greeting.Name, session.Self
		p.Passport, p.Key, p.Capabilities = shown.Passport, shown.Key, shown.Capabilities
		p.Endpoints = slices.DeleteFunc(slices.Clone(greeting.Endpoints), func(e string) bool { return !peers.ValidEndpoint(e) })
		p.Plain, p.Failures = false, 0
	})
	if first && peer.Stranger == "" {
		events.Append(tx, "peer.authenticated", peer.DID, nil)
	}
	TimerExpiry.Set(tx, peerID, session.Expires)
	tx.Notify(state.Key(outbox.Topic, peerID))
}

// Expire is the handler of [TimerExpiry].
func Expire(tx *state.Tx, peerID string) {
	End(tx, peerID, func(s peers.Session) bool { return !tx.Now.Before(s.Expires) })
}

// End erases those of a peer's sessions that which selects, with their keys.
func End(tx *state.Tx, peerID string, which func(peers.Session) bool) {
	peers.Change(tx, peerID, func(p *peers.Peer) { p.Sessions = slices.DeleteFunc(p.Sessions, which) })
}

// Due reports whether a peer needs a handshake: it has no session, or the
// session is in its last twelfth.
func (s *Service) Due(peer peers.Peer) bool {
	now := s.DB.Now()
	session, live := peer.LiveSession(s.Self.DID(), now)
	return !peer.Plain && (!live || session.Expires.Sub(now) < session.Expires.Sub(session.Created)/12)
}

func (s *Service) message(messageType, thread string, body any) (*didcomm.Message, error) {
	m, err := didcomm.NewMessage(state.NewID(), messageType, s.DB.Now(), body)
	m.Thread = thread
	return m, err
}

// read decodes a handshake message, which must be signed and encrypted.
func read(in *wire.Inbound, wantType string, body any) error {
	if in == nil || in.Message.Type != wantType || in.JWS == nil || in.Sender.ID == "" {
		return aps.AuthFailed.Errorf("expected a signed %s in authcrypt; is the other side a plain peer?", path.Base(wantType))
	}
	if err := in.Message.DecodeBody(body); err != nil {
		return aps.AuthFailed.Errorf("%v", err)
	}
	return nil
}
