package inbox

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	seen   state.Temporary[string] = "seen"   // peer id|message id → digest
	nonces state.Temporary[string] = "nonces" // peer id|envelope id → a bundle's arrival
)

func (i *Inbox) checkForm(in *wire.Inbound, route Route) error {
	m, now := in.Message, i.DB.Now()
	switch {
	case !in.Outer.Encrypted && i.ForbidUnencrypted:
		return wire.Refuse(aps.AuthFailed, "this node takes only encrypted messages")
	case in.Envelope == nil && route.APSOnly:
		return wire.Refuse(aps.AuthFailed, "this message needs an APS session")
	case m.Expires != 0 && !now.Before(m.Expires.Time()):
		return wire.Refuse(wire.CodeTime, "the message expired at %s", m.Expires.Time().Format(time.RFC3339))
	case m.Created != 0 && now.Sub(m.Created.Time()) > i.MaxAge:
		return wire.Refuse(wire.CodeTime, "the message is older than the limit of %s", api.Duration{Duration: i.MaxAge})
	case m.Created.Time().Sub(now) > i.Skew:
		return wire.Refuse(wire.CodeTime, "the message is dated ahead by more than the limit of %s", i.Skew).For(m.Created.Time().Sub(now) - i.Skew)
	}
	return nil
}

// admit returns the sender's record if the sender may be heard in this form.
func (i *Inbox) admit(tx *state.Tx, in *wire.Inbound) (peers.Peer, error) {
	sender := in.Message.From
	peer := peers.Lookup(tx, sender)
	if err := trust.Genuine(tx, peer, sender, in.Signer, in.Outer.Sender); err != nil {
		return peer, err
	}
	if err := i.Trust.Barred(tx, peer); err != nil {
		return peer, err
	}
	switch {
	case in.Envelope != nil:
		// The session may have ended since the envelope was opened.
		_, err := wire.SessionOf(peer, in.Envelope.SessionID, i.Trust.Self.DID())
		return peer, err
	case !did.Same(sender, peer.DID):
		return peer, wire.Refuse(aps.AuthFailed, "the sender has rotated away from this DID")
	case peer.LastSession != "":
		return peer, wire.Refuse(aps.AuthFailed, "the sender is an APS peer, so its messages must come in a session")
	case peer.Plain:
		return peer, nil
	case i.Invitations.Admits(tx, in):
		return peers.Change(tx, peers.Meet(tx, sender, i.Strangers).ID, func(p *peers.Peer) { p.Plain = true }), nil
	}
	return peer, wire.Refuse(aps.AuthFailed,
		"the sender has no APS session and is not a plain peer; this node's operator can run `agentd peer add %.300s --plain`; "+
			"an answer to an invitation needs one made with --plain, and thid set to the id of its request", sender)
}

// Screen refuses a bundle whose sender may not be heard, or that is a replay, before its messages
// are verified. It writes nothing: each message is admitted in its own commit.
func (i *Inbox) Screen(ctx context.Context, in *wire.Inbound) (peers.Peer, error) {
	return state.Read(ctx, i.DB, func(tx *state.Tx) (peers.Peer, error) {
		nonces.Expect(tx, nonceKey(in.PeerID, in.Envelope))
		from, err := i.admit(tx, in)
		if _, spent := nonces.Get(tx, nonceKey(from.ID, in.Envelope)); err == nil && spent {
			return from, errReplay
		}
		return from, err
	})
}

var errReplay = aps.EnvelopeInvalid.Errorf("the envelope is a replay")

func nonceKey(peerID string, e *aps.Envelope) string {
	return state.Key(peerID, state.Part(strings.TrimPrefix(e.ID, "urn:aps:msg:")))
}

// spend uses up an envelope's id. The first message of a bundle does so for the others that arrived with it.
func (i *Inbox) spend(tx *state.Tx, from peers.Peer, in *wire.Inbound) error {
	key := nonceKey(from.ID, in.Envelope)
	switch arrival, spent := nonces.Get(tx, key); {
	case !spent:
		nonces.Put(tx, key, in.Arrival, tx.Now.Add(aps.SessionLifetime+i.Skew))
	case in.Arrival == "" || arrival != in.Arrival:
		return errReplay
	}
	return nil
}

// remember leaves the message's marker, and reports whether it was already there.
func (i *Inbox) remember(tx *state.Tx, from peers.Peer, in *wire.Inbound, content string) (repeated bool, err error) {
	if in.Envelope != nil {
		if err := i.spend(tx, from, in); err != nil {
			return false, err
		}
	}
	key := state.Key(from.ID, state.Part(in.Message.ID))
	switch earlier, ok := seen.Get(tx, key); {
	case !ok:
		seen.Put(tx, key, content, i.forgetAt(tx, in.Message))
		return false, nil
	case earlier != content:
		return true, wire.Refuse(wire.CodeReusedID, "the id was used before, for other content")
	case datedAnew(in.Message):
		// This copy would be accepted for longer than the first.
		seen.Put(tx, key, content, tx.Now.Add(i.Skew+i.MaxAge+margin))
		return true, Charge(tx, from, "")
	case in.Envelope != nil:
		return true, Charge(tx, from, "")
	}
	return true, nil
}

// Has reports whether a peer's message is known to have been taken in.
func (i *Inbox) Has(ctx context.Context, peerID, messageID string) bool {
	has, _ := state.Read(ctx, i.DB, func(tx *state.Tx) (bool, error) {
		_, ok := seen.Get(tx, state.Key(peerID, state.Part(messageID)))
		return ok, nil
	})
	return has
}

func datedAnew(m *didcomm.Message) bool { return !outbox.Stated(m).Equal(m.Created.Time()) }

// margin is how long a marker outlives the time in which its message is accepted.
const margin = time.Hour

// forgetAt is a time after which the message would be refused for its dates.
// One with no dates is remembered for a year.
func (i *Inbox) forgetAt(tx *state.Tx, m *didcomm.Message) time.Time {
	end := tx.Now.AddDate(1, 0, 0)
	if m.Created != 0 {
		end = m.Created.Time().Add(i.MaxAge)
	}
	if m.Expires != 0 && m.Expires.Time().Before(end) {
		end = m.Expires.Time()
	}
	return end.Add(margin)
}

// digest identifies a message's content. It leaves out whatever a redelivery
// may change: the DIDs, which rotate, a new date, and the headers of one delivery.
func digest(m *didcomm.Message) (string, error) {
	stated := m.Created
	if datedAnew(m) {
		stated = didcomm.TimeOf(outbox.Stated(m))
	}
	hash := sha256.New()
	fmt.Fprintf(hash, "%q %q %q %d %d ", m.Type, m.Thread, m.ParentThread, stated, m.Expires)
	parts := []jsontext.Value{m.Body}
	if len(m.Attachments) > 0 {
		attachments, err := strictjson.Marshal(m.Attachments)
		if err != nil {
			return "", err
		}
		parts = append(parts, attachments)
	}
	for _, part := range parts {
		if len(part) > 0 {
			canonical, err := jsontext.AppendFormat(nil, part, jsontext.ReorderRawObjects(true), jsontext.AllowDuplicateNames(true))
			if err != nil {
				return "", err
			}
			hash.Write(canonical)
		}
	}
	return b64.Encode(hash.Sum(nil)[:18]), nil
}

// learn notes how a peer writes and what it calls this node. Learning never
// overrides the operator, and never gives up encryption.
func learn(tx *state.Tx, from peers.Peer, in *wire.Inbound) peers.Peer {
	if from.Invitation != "" {
		from = peers.Change(tx, from.ID, func(p *peers.Peer) { p.Invitation = "" })
	}
	dialect := from.Dialect
	if from.Plain && !from.DialectFixed && (in.Dialect != didcomm.Signed || dialect == "") {
		dialect = in.Dialect
	}
	naming := in.Outer.Naming(from.Naming)
	if dialect == from.Dialect && naming == from.Naming && in.AddressedAs == from.KnowsUsAs {
		return from
	}
	return peers.Change(tx, from.ID, func(p *peers.Peer) {
		p.Dialect, p.Naming, p.KnowsUsAs = dialect, naming, in.AddressedAs
	})
}
