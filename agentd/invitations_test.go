package agentd_test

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
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
)

func (w world) invite(n *node, change func(*api.InvitationRequest)) api.Invitation {
	request := api.InvitationRequest{Connection: &api.ConnectionTerms{For: customer, Constraints: limited}}
	if change != nil {
		change(&request)
	}
	return Must(n.CreateInvitation(w.t.Context(), request))
}

func (w world) accept(n *node, invitation string) (api.Accepted, error) {
	return n.AcceptInvitation(w.t.Context(), api.Acceptance{Invitation: invitation})
}

func TestAnInvitationHasOneUse(t *testing.T) {
	w := newWorld(t)
	a := w.node("A")
	invitation := w.invite(a, nil)
	var winners atomic.Int32
	var wg sync.WaitGroup
	for _, n := range []*node{w.node("B"), w.node("C"), w.node("D")} {
		wg.Go(func() {
			accepted, err := w.accept(n, invitation.URL)
			if err == nil && w.heardBack(n, accepted.Connection.ID) {
				winners.Add(1)
				Equal(t, Must(a.Connection(t.Context(), invitation.Connection)).Peer, n.DID)
				Equal(t, Must(w.accept(n, invitation.URL)).Connection.ID, invitation.Connection)
			} else if err != nil {
				Contains(t, err, "already used")
			}
		})
	}
	wg.Wait()
	Equal(t, winners.Load(), 1)
	Contains(t, Err(w.accept(w.node("E"), invitation.ShortURL)), "already used")
}

// heardBack waits for the answer to a claim, which a busy machine may deliver
// after accepting has stopped waiting, and reports whether the claim held.
func (w world) heardBack(n *node, id string) (held bool) {
	Eventually(w.t, true, func() bool {
		c := Must(n.Connection(w.t.Context(), id))
		held = c.State.Undecided()
		return len(c.History) > 2
	})
	return held
}

func TestBadInvitationsAreRefusedByName(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	a, b := w.node("A"), w.node("B")
	rewritten := func(change func(*oob.Invitation, string)) string {
		m, _, _ := oob.ParseLink(w.invite(a, nil).URL)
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
		"was altered: its sender": rewritten(func(i *oob.Invitation, _ string) { i.From = w.stranger(a).DID }),
		"is for someone else":     w.invite(a, func(r *api.InvitationRequest) { r.To = "did:example:other" }).URL,
	} {
		Contains(t, Err(w.accept(b, invitation)), want)
	}
	revoked, cancelled, old := w.invite(a, nil), w.invite(a, nil), w.invite(a, nil)
	Must(a.RevokeInvitation(ctx, revoked.ID))
	Must(a.CancelConnection(ctx, cancelled.Connection, ""))
	for _, link := range []string{revoked.URL, revoked.ShortURL, cancelled.URL, cancelled.ShortURL} {
		Contains(t, Err(w.accept(b, link)), "the invitation is revoked")
	}
	Contains(t, Err(w.accept(a, old.URL)), "this node made the invitation")

	extended := rewritten(func(i *oob.Invitation, _ string) { i.Expires = i.Expires.AddDate(1, 0, 0) })
	w.Advance(7 * day)
	for _, link := range []string{old.URL, old.ShortURL, extended} {
		Contains(t, Err(w.accept(b, link)), "expired")
	}
	Equal(t, len(Must(b.Connections(ctx, api.ThreadFilter{State: tap.Requested})).Items), 0)
	w.connectionIs(a, old.Connection, tap.Expired)
}

func TestWalletsAnswerOnlyPlainInvitations(t *testing.T) {
	w := newWorld(t)
	n := w.node("A")
	answer := func(p *testpeer.Peer, invitation api.Invitation) testpeer.Response {
		m := Must(didcomm.ParseMessage([]byte(fetch(t, "GET", invitation.ShortURL, "", "Accept", "application/json").Body)))
		connect := p.Open(Must(oob.Parse(m)).Request).Message
		return p.Ask(replyMessage(p, tap.KindAuthorize, connect.ID, object{}))
	}
	Contains(t, Err(n.CreateInvitation(t.Context(), api.InvitationRequest{Plain: true})), "--anyone")
	first, second := w.stranger(n), w.stranger(n)
	Contains(t, answer(first, w.invite(n, nil)), "401")
	Contains(t, answer(w.wallet(n), w.invite(n, nil)), "#Cancel", "not for plain peers")
	Contains(t, answer(first, w.invite(n, func(r *api.InvitationRequest) { r.Plain, r.To = true, second.DID })), "401")

	open := w.invite(n, func(r *api.InvitationRequest) { r.Plain, r.Anyone = true, true })
	Contains(t, answer(first, open), "202")
	Equal(t, w.connectionIs(n, open.Connection, tap.Authorized).Peer, first.DID)
	Contains(t, second.Ask(replyMessage(second, tap.KindAuthorize, open.Connection, object{})), "#Cancel", "already used")
	Contains(t, fetch(t, "GET", open.ShortURL, ""), "410", "invitation_used")
}

func TestABareInvitationIsReusable(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	a := w.node("A")
	bare := Must(a.CreateInvitation(ctx, api.InvitationRequest{Plain: true, Anyone: true}))
	for range 2 {
		b := w.node("B")
		Must(b.RequestConnection(ctx, api.ConnectionRequest{Peer: Must(w.accept(b, bare.ShortURL)).Peer, ConnectionTerms: api.ConnectionTerms{For: customer}}))
		w.quiet(b)
	}
	Equal(t, len(Must(a.Connections(ctx, api.ThreadFilter{})).Items), 2)
	ping := func() testpeer.Response {
		p := w.stranger(a)
		m := p.Message(core.TypePing, object{})
		m.ParentThread = bare.ID
		return p.Ask(m)
	}
	Contains(t, ping(), core.TypePingResponse)
	Must(a.RevokeInvitation(ctx, bare.ID))
	Contains(t, ping(), "401")
}

func TestInvitationsToATransferOrAPayment(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	a, b := w.node("A"), w.node("B")
	w.Trust(a, b, aps.Transact)
	for goal, terms := range map[string]api.TransactionTerms{
		oob.GoalTransfer: {Asset: asset, Amount: "5"},
		oob.GoalPayment:  {Type: tap.KindPayment, Currency: "EUR", Amount: "5", Address: bankAddress},
	} {
		invitation := Must(a.CreateInvitation(ctx, api.InvitationRequest{Transaction: &terms}))
		Equal(t, invitation.Goal, goal)
		asked := Must(w.accept(b, invitation.URL)).Transaction
		Equal(t, asked.State, tap.Pending)
		Must(b.ApproveTransaction(ctx, asked.ID, api.TransactionApproval{}))
		Must(b.SettleTransaction(ctx, asked.ID, api.Settlement{}))
		Equal(t, w.txIs(a, invitation.Transaction, tap.Settled).SettlementAddress, terms.Address)
	}
}

// A visitor is a browser at a consent page.
type visitor struct {
	t                 *testing.T
	url, cookie, form string
}

func visit(t *testing.T, link string) visitor {
	page := fetch(t, "GET", link, "")
	Contains(t, page.Header, "frame-ancestors 'none'", "default-src 'none'", "DENY", "HttpOnly", "no-store")
	cookie, _, _ := strings.Cut(page.Header.Get("Set-Cookie"), ";")
	return visitor{t, link, cookie, regexp.MustCompile(`name="form" value="([^"]+)"`).FindStringSubmatch(page.Body)[1]}
}

func (v visitor) post(decision, code string, headers ...string) page {
	form := url.Values{"form": {v.form}, "decision": {decision}, "code": {code}}
	return fetch(v.t, "POST", v.url, form.Encode(), append(headers, "Cookie", v.cookie, "Content-Type", "application/x-www-form-urlencoded")...)
}

func TestTheURLAloneApprovesNothing(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	a, b := w.node("A"), w.node("B", config(func(c *agentd.Config) { c.Consent.Automatic = true }))
	id := Must(w.accept(b, w.invite(a, nil).URL)).Connection.ID
	requester := visit(t, w.connectionIs(a, id, tap.PendingAuthorization).AuthorizationURL)
	code := Must(b.Consent(ctx, id)).Code
	Equal(t, strings.Contains(fetch(t, "GET", requester.url, "").Body+fmt.Sprint(Must(a.ConnectionEvidence(ctx, id))), code), false)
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
	Contains(t, fetch(t, "GET", requester.url, ""), "410", "expired")
	w.Advance(time.Hour)
	Contains(t, late.post("approve", expired.Code), "410", "expired")

	fresh := Must(b.RequestConsent(ctx, id))
	customer, other := visit(t, fresh.URL), visit(t, fresh.URL)
	Contains(t, visitor{t, customer.url, customer.cookie, other.form}.post("approve", fresh.Code), "403", "did not come from this page")
	Contains(t, customer.post("approve", fresh.Code, "Sec-Fetch-Site", "cross-site"), "403")
	Equal(t, Must(b.Connection(ctx, id)).State, tap.PendingAuthorization)

	Contains(t, customer.post("approve", fresh.Code[:4]+" "+fresh.Code[4:]), "200", "Approved")
	Contains(t, other.post("deny", ""), "410", "already authorized")
	w.connectionIs(a, id, tap.Authorized)
	history := Must(b.Connection(ctx, id)).History
	Equal(t, history[len(history)-1].By, "customer")
}
