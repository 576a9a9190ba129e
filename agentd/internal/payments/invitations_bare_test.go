package payments_test

import (
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestTheFirstMessageNamesABareInvitation(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a := w.NewNode("A")
	bare := Must(a.CreateInvitation(ctx, api.InvitationRequest{Plain: true, Anyone: true}))
	guest := func() *world.Node {
		n := w.NewNode("B")
		Must(n.AcceptInvitation(ctx, api.Acceptance{Invitation: bare.URL, Plain: true}))
		return n
	}
	b := guest()
	Must(b.Ping(ctx, a.DID))
	Must(b.Ping(ctx, a.DID))

	terms := api.ConnectionTerms{For: world.Customer}
	asked := Must(guest().RequestConnection(ctx, api.ConnectionRequest{Peer: a.DID, ConnectionTerms: terms}))
	w.ConnectionIs(a, asked.ID, tap.Requested)
}

func TestAnAnswerMayNameABareInvitationInThid(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a := w.NewNode("A")
	bare := Must(a.CreateInvitation(ctx, api.InvitationRequest{Plain: true, Anyone: true}))
	ping := func(thread string) testpeer.Response {
		p := w.Stranger(a)
		m := p.Message(core.TypePing, world.Object{})
		m.Thread = thread
		return p.Ask(m)
	}
	Contains(t, ping(bare.ID), core.TypePingResponse)
	Contains(t, ping("another"), "401")
	Contains(t, ping(Must(a.CreateInvitation(ctx, api.InvitationRequest{})).ID), "401")
	for range 2 {
		p := w.Stranger(a)
		m := world.ConnectMessage(p, world.Object{})
		m.Thread = bare.ID
		Contains(t, p.Send(m), "202")
	}
	Equal(t, len(Must(a.Connections(ctx, api.ThreadFilter{State: tap.Requested})).Items), 2)
	Must(a.RevokeInvitation(ctx, bare.ID))
	Contains(t, ping(bare.ID), "401")
}

func TestAnAnswerToARequestMayNameItsInvitationInThid(t *testing.T) {
	w := world.New(t)
	a := w.NewNode("A")
	answer := func(invitation api.Invitation) testpeer.Response {
		p := w.Stranger(a)
		return p.Ask(world.ReplyMessage(p, tap.KindAuthorize, invitation.ID, world.Object{}))
	}
	Contains(t, answer(w.Invite(a, nil)), "401")
	open := w.Invite(a, func(r *api.InvitationRequest) { r.Plain, r.Anyone = true, true })
	Contains(t, answer(open), "202")
	w.ConnectionIs(a, open.Connection, tap.Authorized)
	Contains(t, answer(open), "#Cancel", "already used")
}
