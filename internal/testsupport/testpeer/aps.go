package testpeer

import (
	"context"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

// An Agent is a peer that speaks APS. It has no address, and collects its messages.
type Agent struct {
	*Peer
	Passport aps.Signed[aps.Passport]
	Session  aps.Session
}

// Agent gives the peer a passport that claims the highest tier.
func (p *Peer) Agent() *Agent {
	claims := testenv.Must(aps.NewPassport(aps.Profile{Key: p.Secrets[0].Key, Tier: aps.MaxTier}, aps.Passport{}, p.Now(), p.Now().AddDate(1, 0, 0)))
	return &Agent{Peer: p, Passport: testenv.Must(aps.Sign(claims, p.Secrets[0]))}
}

// A Greeted is a handshake after its first round trip.
type Greeted struct {
	aps.Handshake
	// Opening is the Hello as it was sent, and Response the answer to it.
	Opening  *didcomm.Message
	Response Response
	private  aps.Bytes32
}

// Greet sends a Hello.
func (a *Agent) Greet() Greeted {
	a.TB.Helper()
	var g Greeted
	g.Hello = aps.Hello{DID: a.DID, PassportHash: a.Passport.Hash()}
	g.Hello.Greeting, g.private = aps.NewGreeting("test agent", []string{core.QueueEndpoint}, a.Now())
	g.Opening = a.Message(aps.TypeHello, g.Hello)
	if g.Response = a.Ask(g.Opening); g.Response.Message != nil && g.Response.Message.Type == aps.TypeHelloAck {
		testenv.OK(a.TB, g.Response.Message.DecodeBody(&g.Ack))
	}
	return g
}

// Auth returns the true proof for a handshake.
func (a *Agent) Auth(g Greeted) aps.Auth {
	return testenv.Must(g.Auth(a.Secrets[0], a.Passport, aps.Credentials{}))
}

// Step returns a later message of a handshake.
func (a *Agent) Step(g Greeted, messageType string, body any) *didcomm.Message {
	m := a.Message(messageType, body)
	m.Thread, m.ReturnRoute = g.Opening.ID, "all"
	return m
}

// Shake makes a session and offers every class at high rates. It returns the
// handshake's three messages as they were sent.
func (a *Agent) Shake() (sent []*didcomm.Message) {
	a.TB.Helper()
	g := a.Greet()
	sent = []*didcomm.Message{g.Opening, a.Step(g, aps.TypeAuth, a.Auth(g)), a.Step(g, aps.TypeEstablished, aps.Established{SessionID: g.SessionID()})}
	testenv.Contains(a.TB, a.Send(sent[1]), "200 "+aps.TypeAuthResp)
	testenv.Contains(a.TB, a.Send(sent[2]), "200 "+core.TypeEmpty)
	a.Session = testenv.Must(g.Session(true, g.private))
	offer := aps.Offer{Sequence: a.Now().UnixMilli(), Operations: aps.Classes(), Rates: map[aps.Class]int{aps.Transact: 6000, aps.Delegate: 6000}}
	negotiation := testenv.Must(aps.Sign(aps.NewNegotiation(a.Session.ID, a.DID, offer, a.Now()), a.Secrets[0]))
	testenv.Contains(a.TB, a.Post(a.Seal(a.Message(aps.TypeNegotiation, negotiation))), "202")
	return sent
}

// Envelope signs a message and puts it in the session.
func (a *Agent) Envelope(m *didcomm.Message) *aps.Envelope {
	jws := testenv.Must(a.Packer.Pack(context.Background(), m, didcomm.PackOptions{Sign: true}))
	return testenv.Must(a.Session.Seal(uuid.NewString(), jws, a.Secrets[0], a.Node, a.Now()))
}

// Bundle signs messages and puts them in one envelope of the session.
func (a *Agent) Bundle(messages ...*didcomm.Message) *aps.Envelope {
	var signed [][]byte
	for _, m := range messages {
		signed = append(signed, testenv.Must(a.Packer.Pack(context.Background(), m, didcomm.PackOptions{Sign: true})))
	}
	return testenv.Must(a.Session.SealBundle(uuid.NewString(), signed, a.Secrets[0], a.Node, a.Now()))
}

// Carry packs an envelope for the wire.
func (a *Agent) Carry(e *aps.Envelope) []byte {
	return testenv.Must(a.Packer.Pack(context.Background(), a.Message(aps.TypeEnvelope, e), didcomm.PackOptions{Encryption: didcomm.Authcrypt}))
}

// Seal packs a message for the wire.
func (a *Agent) Seal(m *didcomm.Message) []byte { return a.Carry(a.Envelope(m)) }

// Unseal returns the message inside an A2A-Envelope from the node.
func (a *Agent) Unseal(outer *didcomm.Message) *didcomm.Message {
	a.TB.Helper()
	var e aps.Envelope
	testenv.OK(a.TB, outer.DecodeBody(&e))
	payload, err := a.Session.Open(&e, testenv.Must(a.Resolver.Resolve(context.Background(), a.Node)), a.Now(), time.Minute)
	testenv.OK(a.TB, err)
	return a.Open(payload).Message
}

// Collect takes every waiting message by Message Pickup.
func (a *Agent) Collect() []*didcomm.Message {
	a.TB.Helper()
	var messages []*didcomm.Message
	var ids []string
	for _, attachment := range a.Unseal(a.Post(a.Seal(a.Message(core.TypeDeliveryRequest, Object{"limit": 100}))).Message).Attachments {
		messages, ids = append(messages, a.Unseal(a.Open(testenv.Must(attachment.Content())).Message)), append(ids, attachment.ID)
	}
	a.Post(a.Seal(a.Message(core.TypeMessagesReceived, Object{"message_id_list": ids})))
	return messages
}

// Do sends a message in the session, and returns all that then waits, as text.
func (a *Agent) Do(m *didcomm.Message) string {
	a.TB.Helper()
	testenv.Contains(a.TB, a.Post(a.Seal(m)), "202")
	return Text(a.Collect())
}

// Text returns the types and bodies of messages.
func Text(messages []*didcomm.Message) string {
	var text strings.Builder
	for _, m := range messages {
		text.WriteString(m.Type + " " + string(m.Body) + "\n")
	}
	return text.String()
}
