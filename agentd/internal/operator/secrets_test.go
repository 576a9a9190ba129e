package operator_test

import (
	"encoding/base64"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestAReaderPagesPastOffersUntilTheyAreClaimed(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("A")
	reader, _ := w.Key(n, "reader", "read")
	wallet := w.Wallet(n)
	addressed := func(r *api.InvitationRequest) { r.To = wallet.DID }
	older := w.Invite(n, addressed).Connection
	offer := w.Invite(n, func(r *api.InvitationRequest) { r.Plain, r.Anyone = true, true }).Connection
	newer := w.Invite(n, addressed).Connection
	w.Invite(n, nil)

	first := Must(reader.Connections(ctx, api.ThreadFilter{Paging: api.Paging{Limit: 1}}))
	Equal(t, string(Must(base64.RawURLEncoding.DecodeString(first.Next))), newer)
	second := Must(reader.Connections(ctx, api.ThreadFilter{Paging: api.Paging{Limit: 1, Cursor: first.Next}}))
	Equal(t, first.Items[0].ID+second.Items[0].ID+second.Next, newer+older)
	event := func() api.Event {
		return Must(reader.Events(ctx, api.EventFilter{Type: "invitation.created"})).Items[1]
	}
	Equal(t, event().Subject+event().Withheld, "connect")

	// The id alone claims it, which is why it was kept back.
	Contains(t, wallet.Send(world.ReplyMessage(wallet, tap.KindAuthorize, offer, world.Object{})), "202")
	Equal(t, Must(reader.Connections(ctx, api.ThreadFilter{State: tap.Authorized})).Items[0].ID, offer)
	Equal(t, event().Subject+event().Withheld, offer)
}

func TestEvidenceIsWithheldWhileItNamesAnOpenInvitation(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	reader, _ := w.Key(n, "reader", "read")
	connector, _ := w.Key(n, "connector", "read", "connect")
	bare := Must(n.CreateInvitation(ctx, api.InvitationRequest{Plain: true, Anyone: true}))
	wallet := w.Stranger(n)
	request := world.ConnectMessage(wallet, world.Limited)
	request.ParentThread = bare.ID
	Contains(t, wallet.Send(request), "202")
	shown := func(c *client.Client) bool {
		e := Must(c.ConnectionEvidence(ctx, request.ID))[0]
		Equal(t, e.Withheld == "connect", e.JWS == "" && e.Message == nil)
		return e.Withheld == ""
	}
	Equal(t, shown(reader), false)
	Equal(t, shown(connector), true)
	Must(n.RevokeInvitation(ctx, bare.ID))
	Equal(t, shown(reader), true)
}

func TestACaseThatHoldsAPageIsForThoseWhoDecide(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("A")
	reader, _ := w.Key(n, "reader", "read")
	decides, _ := w.Key(n, "decider", "read", "decide")
	peer := w.Agent(n, aps.Transact)
	transfer := world.TransferMessage(peer.Peer, "", "1")
	peer.Do(transfer)
	page := world.Object{"authorizationUrl": "https://peer.example/decide", "expires": w.Now().Add(world.Day)}
	peer.Do(world.ReplyMessage(peer.Peer, tap.KindAuthorizationRequired, transfer.ID, page))
	request := api.DisputeRequest{Peer: peer.DID, Workflow: transfer.ID, Type: "non_delivery", Envelopes: true}
	id := Must(n.OpenDispute(ctx, request)).ID
	Contains(t, Err(reader.DisputeCase(ctx, id)), `scope "decide"`)
	Equal(t, len(Must(decides.DisputeCase(ctx, id)).Exhibits.Envelopes), 2)
}

func TestAnAccessTokenHasItsOwnScopesAndOpensNoConsole(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("A")
	agent := w.OAuthClient(n, "operator", "read connect")
	narrowed := client.New(n.AdminURL, Must(agent.Ask(nil, "read")))
	defer narrowed.Close()
	w.Invite(n, nil)
	Equal(t, Must(narrowed.Invitations(ctx, api.Paging{})).Items[0].ID, "")
	Contains(t, Err(narrowed.CreateInvitation(ctx, api.InvitationRequest{})), `scope "connect"`)
	Contains(t, Err(narrowed.ConsoleLink(ctx)), "only the operator or an API key")
	Contains(t, Err(agent.Ask(nil, "admin")), "invalid_scope")
}
