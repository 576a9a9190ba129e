package payments_test

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestAnInvitationHasOneUse(t *testing.T) {
	w := world.New(t)
	a := w.NewNode("A")
	invitation := w.Invite(a, nil)
	var winners atomic.Int32
	var wg sync.WaitGroup
	for _, n := range []*world.Node{w.NewNode("B"), w.NewNode("C"), w.NewNode("D")} {
		wg.Go(func() {
			accepted, err := w.Accept(n, invitation.URL)
			if err == nil && heardBack(w, n, accepted.Connection.ID) {
				winners.Add(1)
				Equal(t, Must(a.Connection(t.Context(), invitation.Connection)).Peer, n.DID)
				Equal(t, Must(w.Accept(n, invitation.URL)).Connection.ID, invitation.Connection)
			} else if err != nil {
				Contains(t, err, "already used")
			}
		})
	}
	wg.Wait()
	Equal(t, winners.Load(), 1)
	Contains(t, Err(w.Accept(w.NewNode("E"), invitation.ShortURL)), "already used")
}

// heardBack waits for the answer to a claim, which a busy machine may deliver
// after accepting has stopped waiting, and reports whether the claim held.
func heardBack(w world.World, n *world.Node, id string) (held bool) {
	Eventually(w.T, true, func() bool {
		c := Must(n.Connection(w.T.Context(), id))
		held = c.State.Undecided()
		return len(c.History) > 2
	})
	return held
}

func TestBadInvitationsAreRefusedByName(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	rewritten := func(change func(*oob.Invitation, string)) string {
		m, _, _ := oob.ParseLink(w.Invite(a, nil).URL)
		i := Must(oob.Parse(m))
		payload := regexp.MustCompile(`"payload":"([^"]+)"`).FindSubmatch(i.Request)[1]
		change(&i, string(payload))
		return string(Must(Must(i.Message()).MarshalJSON()))
	}
	decode := func(text string) string { return string(Must(base64.RawURLEncoding.DecodeString(text))) }
	for want, invitation := range map[string]string{
		"is unsigned, so": rewritten(func(i *oob.Invitation, payload string) { i.Request = []byte(decode(payload)) }),
		"is unsigned: it": rewritten(func(i *oob.Invitation, _ string) { i.Request = nil }),
		"was altered, or": rewritten(func(i *oob.Invitation, payload string) {
			i.Request = []byte(strings.Replace(string(i.Request), payload, base64.RawURLEncoding.EncodeToString([]byte(strings.Replace(decode(payload), `"250"`, `"950"`, 1))), 1))
		}),
		"was altered: its sender": rewritten(func(i *oob.Invitation, _ string) { i.From = w.Stranger(a).DID }),
		"is for someone else":     w.Invite(a, func(r *api.InvitationRequest) { r.To = "did:example:other" }).URL,
	} {
		Contains(t, Err(w.Accept(b, invitation)), want)
	}
	revoked, cancelled, old := w.Invite(a, nil), w.Invite(a, nil), w.Invite(a, nil)
	Must(a.RevokeInvitation(ctx, revoked.ID))
	Must(a.CancelConnection(ctx, cancelled.Connection, ""))
	for _, link := range []string{revoked.URL, revoked.ShortURL, cancelled.URL, cancelled.ShortURL} {
		Contains(t, Err(w.Accept(b, link)), "the invitation is revoked")
	}
	Contains(t, Err(w.Accept(a, old.URL)), "this node made the invitation")

	extended := rewritten(func(i *oob.Invitation, _ string) { i.Expires = i.Expires.AddDate(1, 0, 0) })
	w.Advance(7 * world.Day)
	for _, link := range []string{old.URL, old.ShortURL, extended} {
		Contains(t, Err(w.Accept(b, link)), "expired")
	}
	Equal(t, len(Must(b.Connections(ctx, api.ThreadFilter{State: tap.Requested})).Items), 0)
	w.ConnectionIs(a, old.Connection, tap.Expired)
}

func TestWalletsAnswerOnlyPlainInvitations(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	answer := func(p *testpeer.Peer, invitation api.Invitation) testpeer.Response {
		m := Must(didcomm.ParseMessage([]byte(world.Fetch(t, "GET", invitation.ShortURL, "", "Accept", "application/json").Body)))
		connect := p.Open(Must(oob.Parse(m)).Request).Message
		return p.Ask(world.ReplyMessage(p, tap.KindAuthorize, connect.ID, world.Object{}))
	}
	Contains(t, Err(n.CreateInvitation(t.Context(), api.InvitationRequest{Plain: true})), "--anyone")
	first, second := w.Stranger(n), w.Stranger(n)
	Contains(t, answer(first, w.Invite(n, nil)), "401")
	Contains(t, answer(w.Wallet(n), w.Invite(n, nil)), "#Cancel", "not for plain peers")
	Contains(t, answer(first, w.Invite(n, func(r *api.InvitationRequest) { r.Plain, r.To = true, second.DID })), "401")

	open := w.Invite(n, func(r *api.InvitationRequest) { r.Plain, r.Anyone = true, true })
	Contains(t, answer(first, open), "202")
	Equal(t, w.ConnectionIs(n, open.Connection, tap.Authorized).Peer, first.DID)
	Contains(t, second.Ask(world.ReplyMessage(second, tap.KindAuthorize, open.Connection, world.Object{})), "#Cancel", "already used")
	Contains(t, world.Fetch(t, "GET", open.ShortURL, ""), "410", "invitation_used")
}

func TestABareInvitationIsReusable(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a := w.NewNode("A")
	bare := Must(a.CreateInvitation(ctx, api.InvitationRequest{Plain: true, Anyone: true}))
	for range 2 {
		b := w.NewNode("B")
		Must(b.RequestConnection(ctx, api.ConnectionRequest{Peer: Must(w.Accept(b, bare.ShortURL)).Peer, ConnectionTerms: api.ConnectionTerms{For: world.Customer}}))
		w.Quiet(b)
	}
	Equal(t, len(Must(a.Connections(ctx, api.ThreadFilter{})).Items), 2)
	ping := func() testpeer.Response {
		p := w.Stranger(a)
		m := p.Message(core.TypePing, world.Object{})
		m.ParentThread = bare.ID
		return p.Ask(m)
	}
	Contains(t, ping(), core.TypePingResponse)
	Must(a.RevokeInvitation(ctx, bare.ID))
	Contains(t, ping(), "401")
}

func TestInvitationsToATransferOrAPayment(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	w.Trust(a, b, aps.Transact)
	for goal, terms := range map[string]api.TransactionTerms{
		oob.GoalTransfer: {Asset: world.Asset, Amount: "5"},
		oob.GoalPayment:  {Type: tap.KindPayment, Currency: "EUR", Amount: "5", Address: bankAddress},
	} {
		invitation := Must(a.CreateInvitation(ctx, api.InvitationRequest{Transaction: &terms}))
		Equal(t, invitation.Goal, goal)
		asked := Must(w.Accept(b, invitation.URL)).Transaction
		Equal(t, asked.State, tap.Pending)
		Must(b.ApproveTransaction(ctx, asked.ID, api.TransactionApproval{}))
		Must(b.SettleTransaction(ctx, asked.ID, api.Settlement{}))
		Equal(t, w.TxIs(a, invitation.Transaction, tap.Settled).SettlementAddress, terms.Address)
	}
}

// A visitor is a browser at a consent page.
type visitor struct {
	t                 *testing.T
	url, cookie, form string
}

func visit(t *testing.T, link string) visitor {
	page := world.Fetch(t, "GET", link, "")
	Contains(t, page.Header, "frame-ancestors 'none'", "default-src 'none'", "DENY", "HttpOnly", "no-store")
	cookie, _, _ := strings.Cut(page.Header.Get("Set-Cookie"), ";")
	return visitor{t, link, cookie, regexp.MustCompile(`name="form" value="([^"]+)"`).FindStringSubmatch(page.Body)[1]}
}

func (v visitor) post(decision, code string, headers ...string) world.Page {
	form := url.Values{"form": {v.form}, "decision": {decision}, "code": {code}}
	return world.Fetch(v.t, "POST", v.url, form.Encode(), append(headers, "Cookie", v.cookie, "Content-Type", "application/x-www-form-urlencoded")...)
}

func TestTheURLAloneApprovesNothing(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B", world.Config(func(c *agentd.Config) { c.Consent.Automatic = true }))
	id := Must(w.Accept(b, w.Invite(a, nil).URL)).Connection.ID
	requester := visit(t, w.ConnectionIs(a, id, tap.PendingAuthorization).AuthorizationURL)
	code := Must(b.Consent(ctx, id)).Code
	Equal(t, strings.Contains(world.Fetch(t, "GET", requester.url, "").Body+fmt.Sprint(Must(a.ConnectionEvidence(ctx, id))), code), false)
	Equal(t, Must(b.Events(ctx, api.EventFilter{Type: "consent.requested"})).Items[0].ConsentCode, code)

	Contains(t, requester.post("approve", ""), "403", "Enter the code")
	for range 5 {
		Contains(t, requester.post("approve", "no"), "403", "not right")
	}
	b.Stop()
	b.Start()
	Contains(t, requester.post("approve", code), "403", "no longer")

	expired := Must(b.RequestConsent(ctx, id))
	late := visit(t, expired.URL)
	Contains(t, world.Fetch(t, "GET", requester.url, ""), "410", "expired")
	w.Advance(time.Hour)
	Contains(t, late.post("approve", expired.Code), "410", "expired")

	fresh := Must(b.RequestConsent(ctx, id))
	customer, other := visit(t, fresh.URL), visit(t, fresh.URL)
	Contains(t, visitor{t, customer.url, customer.cookie, other.form}.post("approve", fresh.Code), "403", "did not come from this page")
	Contains(t, customer.post("approve", fresh.Code, "Sec-Fetch-Site", "cross-site"), "403")
	Equal(t, Must(b.Connection(ctx, id)).State, tap.PendingAuthorization)

	Contains(t, customer.post("approve", fresh.Code[:4]+" "+fresh.Code[4:]), "200", "Approved")
	Contains(t, other.post("deny", ""), "410", "already authorized")
	w.ConnectionIs(a, id, tap.Authorized)
	history := Must(b.Connection(ctx, id)).History
	Equal(t, history[len(history)-1].By, "customer")
}
