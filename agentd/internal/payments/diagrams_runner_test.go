package payments_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

const tapContext = "https://tap.rsvp/schema/1.0"

// A stage is one node, and a plain peer for each role. Its clock stands still, so that no
// message's time tells its place in a diagram.
type stage struct {
	node  *world.Node
	peers map[role]*testpeer.Peer
}

func newStage(t *testing.T) stage {
	w := world.New(t)
	s := stage{w.NewNode("N"), map[role]*testpeer.Peer{}}
	for _, r := range []role{originator, originatorWallet, beneficiary, beneficiaryWallet, psp, customerWallet, liquidity} {
		s.peers[r] = w.Wallet(s.node)
	}
	return s
}

// A performance is one diagram, with the node in the role own.
type performance struct {
	stage
	diagram
	t   *testing.T
	own role
	// id is the transaction's on the node, and thread the request's on the wire.
	id, thread string
}

func (s stage) play(t *testing.T, d diagram, own role) {
	p := &performance{stage: s, diagram: d, t: t, own: own}
	for _, r := range d.roles() {
		s.peers[r].TB = t
	}
	for i, step := range d.steps {
		where := fmt.Sprintf("after step %d, the %s's %s: ", i+1, step.from, step.kind)
		commanded := step.from == own && step.joins != own // The node claims an invitation by itself.
		if commanded {
			p.command(step)
		} else if p.hears(step) {
			p.deliver(step)
		}
		p.checkSent(where, i, commanded)
		p.checkState(where, step)
	}
}

func (s step) opens() bool { return s.kind == tap.KindTransfer || s.kind == tap.KindPayment }

func (p *performance) isThird() bool { return p.own != p.steps[0].from && p.own != p.steps[0].to }

// hears reports whether a peer's message reaches the node. A WalletAPI has no arrow to it, so it
// gets the request, which lists it, and a copy of each reply.
func (p *performance) hears(s step) bool {
	return s.joins != p.own && (s.to == p.own || p.isThird())
}

func (p *performance) did(r role) string {
	if r == p.own {
		return p.node.DID
	}
	return p.peers[r].DID
}

// command has the node's operator take a step.
func (p *performance) command(s step) {
	n, ctx, body := p.node, p.t.Context(), s.says
	var err error
	switch s.kind {
	case tap.KindTransfer, tap.KindPayment:
		p.open(s)
	case tap.KindAddAgents:
		_, err = n.ChangeTransactionAgent(ctx, p.id, api.AgentChange{Action: "add", Agent: p.did(s.joins), For: s.joins.party()})
	case tap.KindAuthorizationRequired:
		_, err = n.RequireAuthorization(ctx, p.id, api.AuthorizationRequest{URL: body.URL})
	case tap.KindAuthorize:
		_, err = n.ApproveTransaction(ctx, p.id, api.TransactionApproval{Address: body.Address, Asset: body.Asset})
	case tap.KindSettle:
		_, err = n.SettleTransaction(ctx, p.id, api.Settlement{Address: body.Address, SettlementID: body.SettlementID})
	case tap.KindReject:
		_, err = n.RejectTransaction(ctx, p.id, body.Reason)
	case tap.KindCancel:
		_, err = n.CancelTransaction(ctx, p.id, body.Reason)
	case tap.KindRevert:
		_, err = n.RevertTransaction(ctx, p.id, api.Reversal{Address: body.Address, Reason: body.Reason})
	default:
		p.t.Fatalf("no command sends a %s", s.kind)
	}
	OK(p.t, err)
}

func (p *performance) open(s step) {
	terms := api.TransactionTerms{
		Type: s.kind, Asset: world.Asset, Amount: "100", Originator: alice, Beneficiary: bob, Address: s.says.Address,
	}
	if s.says.Currency != "" {
		terms.Asset, terms.Currency, terms.SupportedAssets = "", s.says.Currency, []tap.Asset{polygonUSD, world.Asset}
	}
	if s.scanned {
		request := api.InvitationRequest{Transaction: &terms, Plain: true, Anyone: true}
		p.id = Must(p.node.CreateInvitation(p.t.Context(), request)).Transaction
	} else {
		request := api.TransactionRequest{Peer: p.did(s.to), TransactionTerms: terms}
		p.id = Must(p.node.SendTransaction(p.t.Context(), request, 0)).ID
	}
	p.thread = Must(p.node.Transaction(p.t.Context(), p.id)).ThreadID
}

// deliver has a peer take a step, with a message that holds only what the specification asks for.
func (p *performance) deliver(s step) {
	peer, messageType := p.peers[s.from], tapContext+"#"+string(s.kind)
	body := p.body(s)
	body["@context"], body["@type"] = tapContext, messageType
	m := peer.Message(messageType, body)
	m.Thread = p.thread
	if s.opens() {
		p.id, p.thread = m.ID, m.ID
	}
	if !s.scanned {
		Equal(p.t, peer.Send(m).String(), "202 ")
		return
	}
	m.To = nil
	signed := Must(peer.Packer.Pack(p.t.Context(), m, didcomm.PackOptions{Dialect: didcomm.Signed}))
	invitation := Must(json.Marshal(world.Object{
		"type": "https://didcomm.org/out-of-band/2.0/invitation", "id": "invitation-" + m.ID, "from": peer.DID,
		"body": world.Object{"goal_code": "tap.payment", "accept": []string{"didcomm/v2"}},
		"attachments": []world.Object{{
			"id": "payment", "mime_type": "application/didcomm-signed+json", "data": world.Object{"json": json.RawMessage(signed)},
		}},
	}))
	OK(p.t, Err(p.node.AcceptInvitation(p.t.Context(), api.Acceptance{Invitation: string(invitation), Plain: true})))
}

func (p *performance) agent(r role) world.Object {
	return world.Object{"@id": p.did(r), "for": r.party()}
}

func (p *performance) body(s step) (body world.Object) {
	switch {
	case s.opens():
		return p.request(s)
	case s.kind == tap.KindAddAgents:
		return world.Object{"agents": []world.Object{p.agent(s.joins)}}
	}
	OK(p.t, json.Unmarshal(Must(json.Marshal(s.says)), &body))
	if s.kind == tap.KindAuthorizationRequired {
		body["expires"] = p.peers[s.from].Now().Add(time.Hour).Format(time.RFC3339)
	}
	return body
}

func (p *performance) request(s step) world.Object {
	agents := []world.Object{p.agent(s.from)}
	if !s.scanned {
		agents = append(agents, p.agent(s.to))
	}
	if p.isThird() {
		agents = append(agents, p.agent(p.own))
	}
	if s.says.Address != "" {
		agents = append(agents, world.Object{"@id": "did:pkh:" + s.says.Address, "role": "SettlementAddress", "for": bob})
	}
	body := world.Object{"amount": "100", "agents": agents}
	if s.says.Currency != "" {
		body["currency"], body["supportedAssets"] = s.says.Currency, []tap.Asset{polygonUSD, world.Asset}
	} else {
		body["asset"] = world.Asset
	}
	if s.kind == tap.KindTransfer {
		body["originator"], body["beneficiary"] = world.Object{"@id": alice}, world.Object{"@id": bob}
		return body
	}
	body["merchant"] = world.Object{"@id": bob}
	if !s.scanned {
		body["customer"] = world.Object{"@id": alice}
	}
	return body
}

// audience returns whom the node tells of its step i: every other agent that is listed by then.
func (p *performance) audience(i int) []role {
	listed := []role{p.steps[0].from, p.steps[0].to}
	for _, s := range p.steps[:i+1] {
		if s.joins != "" && !slices.Contains(listed, s.joins) {
			listed = append(listed, s.joins)
		}
	}
	return slices.DeleteFunc(listed, func(r role) bool { return r == p.own })
}

// checkSent takes all that the node has for each peer, and compares it with what step i calls for.
func (p *performance) checkSent(where string, i int, commanded bool) {
	s := p.steps[i]
	var want, got []string
	if prompted := s.prompts[p.own]; prompted != "" {
		want = append(want, prompted)
	}
	if commanded && !s.scanned {
		for _, r := range p.audience(i) {
			want = append(want, fmt.Sprintf("%s to %s", s.kind, r))
		}
	}
	for _, r := range p.roles() {
		if r == p.own {
			continue
		}
		for _, m := range p.peers[r].Collect() {
			got = append(got, fmt.Sprintf("%s to %s", strings.TrimPrefix(m.Type, tapContext+"#"), r))
			p.checkMessage(where, s, r, m)
		}
	}
	slices.Sort(want)
	slices.Sort(got)
	Equal(p.t, where+strings.Join(got, ", "), where+strings.Join(want, ", "))
}

func (p *performance) checkMessage(where string, s step, to role, m *didcomm.Message) {
	Equal(p.t, fmt.Sprint(where, m.From, m.To), fmt.Sprint(where, p.node.DID, []string{p.did(to)}))
	Equal(p.t, where+cmp.Or(m.Thread, m.ID), where+p.thread)
	switch {
	case m.Type == tap.KindAddAgents.Type():
		joins := cmp.Or(s.joins, p.own)
		Contains(p.t, where+string(m.Body), `"@id":"`+p.did(joins))
	case s.opens():
		Contains(p.t, where+string(m.Body), `"amount":"100"`, string(world.Asset), bob, string(s.says.Address))
		Equal(p.t, testpeer.Body[says](m).Currency, s.says.Currency)
	default:
		got := testpeer.Body[says](m)
		if s.kind == tap.KindAuthorize && s.says.Address == "" && got.Address == p.steps[0].says.Address {
			got.Address = "" // It may repeat the request's.
		}
		Equal(p.t, fmt.Sprintf("%s%+v", where, got), fmt.Sprintf("%s%+v", where, s.says))
	}
}

func (p *performance) checkState(where string, s step) {
	view, err := p.node.Transaction(p.t.Context(), p.id)
	OK(p.t, err)
	is := func(got, want any) {
		p.t.Helper()
		Equal(p.t, fmt.Sprint(where, got), fmt.Sprint(where, want))
	}
	is(view.State, cmp.Or(s.stateAs[p.own], s.state))
	is(view.Flags, []string{})
	is(view.Side, map[string]tap.Side{alice: tap.Payer, bob: tap.Payee}[p.own.party()])
	is(view.Refund != nil, s.refund != "")
	switch {
	case s.from != p.own && !p.hears(s):
	case s.refund != "":
		is(view.Refund.State, s.refund)
		is(view.Refund.Address, s.says.Address)
		is(view.SettlementAddress, listedAddress)
		is(view.SettlementID, world.Settlement)
	default:
		is(view.SettlementID, s.says.SettlementID)
		if s.says.Address != "" && !s.opens() {
			is(view.SettlementAddress, s.says.Address)
		}
		if s.says.Asset != "" {
			is(view.SettlementAsset, s.says.Asset)
		}
		if s.says.URL != "" && s.to == p.own {
			is(view.AuthorizationURL, s.says.URL)
		}
		Contains(p.t, view.Reason, s.says.Reason)
	}
}
