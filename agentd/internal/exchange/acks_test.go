package exchange_test

import (
	"fmt"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
)

// pleaseAck returns a ping that asks for an acknowledgement, and for no other answer.
func pleaseAck(p *testpeer.Peer) *didcomm.Message {
	m := p.Message(core.TypePing, world.Object{"response_requested": false})
	m.PleaseAck = []string{""}
	return m
}

func TestPleaseAckOnTheReturnRoute(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	first := pleaseAck(p)
	ack := p.Ask(first).Message
	Equal(t, fmt.Sprint(ack.Type, ack.Ack, ack.PleaseAck), fmt.Sprintf("%s[%s] []", core.TypeEmpty, first.ID))

	second := p.Message(core.TypePing, world.Object{})
	second.PleaseAck = []string{first.ID, "never sent"}
	reply := p.Ask(second).Message
	Equal(t, reply.Type, core.TypePingResponse)
	Equal(t, fmt.Sprint(reply.Ack), fmt.Sprint([]string{first.ID, second.ID}))

	pure := p.Message(core.TypeEmpty, world.Object{})
	pure.Ack, pure.PleaseAck = []string{reply.ID}, []string{""}
	Equal(t, p.Ask(pure).String(), "202 ")
	w.Quiet(n)
}

func TestPleaseAckWithNoReturnRoute(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	p := w.Wallet(n)
	first, second := pleaseAck(p), pleaseAck(p)
	for _, m := range []*didcomm.Message{first, second, first} {
		Equal(t, p.Send(m).String(), "202 ")
	}
	Equal(t, len(Must(n.Outbox(ctx, api.Paging{})).Items), 1)
	url, arrived := p.Listen()
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{URL: &url}))
	ack := p.Open(<-arrived).Message
	Equal(t, fmt.Sprint(ack.Type, ack.Ack, ack.PleaseAck), fmt.Sprintf("%s[%s %s] []", core.TypeEmpty, first.ID, second.ID))
	w.Quiet(n)
}

func TestAQueuedAckAwaitsNoAck(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	socket := "ws" + b.Endpoint[len("http"):]
	Must(a.SetPeer(ctx, b.DID, api.PeerSettings{Plain: new(true), URL: &socket}))
	Must(b.SetPeer(ctx, a.DID, api.PeerSettings{Plain: new(true)}))
	p := w.Stranger(a)
	m := pleaseAck(p)
	m.From = b.DID
	packed := Must(b.Pack(ctx, api.PackRequest{Message: Must(m.MarshalJSON())}))
	Equal(t, p.Post([]byte(packed.Envelope)).String(), "202 ")
	w.Quiet(a, b)
}

func TestStrangersGetFewAcks(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B", world.Config(func(c *agentd.Config) { c.Limits.StrangersPerMinute = 2 }))
	invitation := Must(n.CreateInvitation(ctx, api.InvitationRequest{Plain: true, Anyone: true}))
	for range 4 {
		p := w.Stranger(n)
		m := pleaseAck(p)
		m.ParentThread = invitation.ID
		Equal(t, p.Send(m).String(), "202 ")
	}
	Equal(t, len(Must(n.Outbox(ctx, api.Paging{})).Items), 2)
}
