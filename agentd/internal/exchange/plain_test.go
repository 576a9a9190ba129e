package exchange_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestAWalletWithNoAddressInEveryDialect(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	Must(n.SetRate(ctx, api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	for _, dialect := range []didcomm.Dialect{didcomm.Standard, didcomm.Veramo, didcomm.Aries, didcomm.Compact, didcomm.Signed} {
		p := w.Wallet(n)
		p.Dialect = dialect
		connect := world.ConnectMessage(p, world.Limited)
		Contains(t, p.Ask(connect), "202")
		Must(n.ApproveConnection(ctx, connect.ID, api.ConnectionApproval{}))
		Contains(t, p.Ask(p.Message(core.TypeStatusRequest, world.Object{})), `"message_count":1`)
		id := testpeer.Body[struct{ Connection struct{ ID string } }](p.Collect()[0]).Connection.ID
		Contains(t, p.Ask(p.Message(core.TypeDeliveryRequest, world.Object{"limit": 5})), core.TypeStatus, `"message_count":0`)

		answer := p.Ask(world.TransferMessage(p, id, "100"))
		Contains(t, answer, "200", "#Authorize")
		Equal(t, answer.Dialect, dialect)
		Contains(t, p.Ask(world.TransferMessage(p, connect.ID, "101")), "#Reject", "per-transaction")
		Equal(t, Must(n.Peer(ctx, p.DID)).Unencrypted, dialect == didcomm.Signed)
	}
}

func TestLearningNeverDropsEncryptionOrOverridesTheOperator(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	answerTo := func(dialect didcomm.Dialect) didcomm.Dialect {
		p.Dialect = dialect
		return p.Ask(p.Message(core.TypePing, world.Object{})).Dialect
	}
	Equal(t, answerTo(didcomm.Signed), didcomm.Signed)
	Equal(t, answerTo(didcomm.Veramo), didcomm.Veramo)
	Equal(t, answerTo(didcomm.Signed), didcomm.Veramo)
	Must(n.SetPeer(t.Context(), p.DID, api.PeerSettings{Dialect: new(didcomm.Compact)}))
	Equal(t, answerTo(didcomm.Standard), didcomm.Compact)

	strict := w.NewNode("C", world.Config(func(c *agentd.Config) { c.Network.ForbidUnencrypted = true }))
	p = w.Wallet(strict)
	p.Dialect = didcomm.Signed
	Contains(t, p.Send(p.Message(core.TypePing, world.Object{})), "401", "only encrypted")
	Contains(t, Err(strict.SetPeer(t.Context(), p.DID, api.PeerSettings{Dialect: new(didcomm.Signed)})), "forbid_unencrypted")
}

func TestRefusalsChangeNothing(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, world.Limited)
	mallory, elsewhere := w.Wallet(n), w.Stranger(n)
	first := world.TransferMessage(p, connection, "1")
	Contains(t, p.Ask(first), "#Authorize")

	with := func(change func(*didcomm.Message)) *didcomm.Message {
		m := world.TransferMessage(p, connection, "2")
		change(m)
		return m
	}
	sound := with(func(*didcomm.Message) {})
	pack := func(m *didcomm.Message, options didcomm.PackOptions) []byte {
		return Must(p.Packer.Pack(ctx, m, options))
	}
	signed := didcomm.PackOptions{Sign: true}
	posing := didcomm.NewPacker(didcomm.Config{Secrets: func() []didcomm.Secret { return mallory.Secrets }, Resolver: did.NewCache(did.Options{
		Pinned: func(context.Context, string) (*did.Document, error) {
			return &did.Document{ID: p.DID, Authentication: []did.Key{mallory.Secrets[0].Key}}, nil
		},
	})})
	altered := p.Pack(sound)
	altered[len(altered)-100] ^= 1
	encode, plain := base64.RawURLEncoding.EncodeToString, Must(json.Marshal(sound))
	reused := world.TransferMessage(p, connection, "99")
	reused.ID = first.ID
	deep := with(func(m *didcomm.Message) {
		m.Extra = []byte(`{"x":` + strings.Repeat("[", 64) + strings.Repeat("]", 64) + `}`)
	})

	for want, envelope := range map[string][]byte{
		`401|"from" is not the owner`:     Must(posing.Pack(ctx, sound, signed)),
		`400|does not name this node`:     pack(with(func(m *didcomm.Message) { m.To = []string{elsewhere.DID} }), signed),
		`400|has no "to"`:                 pack(with(func(m *didcomm.Message) { m.To = nil }), signed),
		`400|encrypted for someone else`:  p.Pack(with(func(m *didcomm.Message) { m.To = []string{elsewhere.DID} })),
		`400|expired at`:                  p.Pack(with(func(m *didcomm.Message) { m.Expires = m.Created - 1 })),
		`400|older than the limit of 7d`:  p.Pack(with(func(m *didcomm.Message) { m.Created = didcomm.TimeOf(w.Now().Add(-8 * world.Day)) })),
		`400|ahead by more than`:          p.Pack(with(func(m *didcomm.Message) { m.Created += 360 })),
		`40|`:                             altered,
		`400|"none" is not accepted`:      []byte(encode([]byte(`{"alg":"none"}`)) + "." + encode(plain) + "."),
		`401|plaintext and bare`:          plain,
		`401|bare anoncrypt`:              pack(sound, didcomm.PackOptions{Encryption: didcomm.Anoncrypt}),
		`409|used before`:                 p.Pack(reused),
		`401|agentd peer add`:             elsewhere.Pack(world.TransferMessage(elsewhere, connection, "2")),
		`400|deeper than the limit of 64`: p.Pack(deep),
		`413|limit of 1048576 bytes`:      append(p.Pack(sound), bytes.Repeat([]byte(" "), 1<<20)...),
		`400|limit of 8192 bytes`:         fmt.Appendf(nil, "%s.%s.AA", encode([]byte(`{"alg":"EdDSA","kid":"did:key:`+strings.Repeat("z", 9000)+`"}`)), encode(plain)),
	} {
		reader := p
		if strings.Contains(want, "peer add") {
			reader = elsewhere
		}
		status, text, _ := strings.Cut(want, "|")
		response := reader.Post(envelope)
		Contains(t, response, text)
		if reader == elsewhere {
			Contains(t, response, "made with --plain, and thid set to the id of its request")
		}
		Equal(t, response.String()[:len(status)], status)
	}
	Equal(t, len(Must(n.Transactions(ctx, api.ThreadFilter{})).Items), 1)
	Equal(t, len(Must(n.Outbox(ctx, api.Paging{})).Items), 0)
	Contains(t, p.Ask(sound), "#Authorize") // No refusal left a marker for its id.
}

func TestARedeliveryTakesEffectOnceAndClaimsNoRoute(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, world.Limited)
	m := world.TransferMessage(p, connection, "100")
	m.ReturnRoute = "all"
	envelope := p.Pack(m)
	Contains(t, p.Post(envelope), "#Authorize")

	Must(n.SendText(t.Context(), api.Text{Peer: p.DID, Content: "for the wallet alone"}))
	n.Stop()
	w.Advance(7*world.Day - time.Minute)
	n.Start()
	Equal(t, p.Post(envelope).String(), "202 ")
	p.Dialect = didcomm.Veramo
	Equal(t, p.Send(m).String(), "202 ")
	Equal(t, len(Must(n.Transactions(t.Context(), api.ThreadFilter{})).Items), 1)
}

func TestSmallProtocols(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	w.Trust(a, b, aps.Read)
	Must(a.Ping(ctx, b.DID))
	Contains(t, Must(a.Features(ctx, b.DID)), "messagepickup/3.0", "trust-ping/2.0", tap.Context, aps.Protocol, "tap.connect")
	Must(a.SendText(ctx, api.Text{Peer: b.DID, Content: "hello"}))
	w.Quiet(a)
	Equal(t, Must(b.Texts(ctx, api.Paging{})).Items[0].Content, "hello")

	p := w.Wallet(b)
	Contains(t, p.Ask(p.Message(core.TypePing, world.Object{"response_requested": false})), "202")
	disclosed := p.Ask(p.Message(core.TypeQueries, world.Object{"queries": []world.Object{{"feature-type": "protocol", "match": "https://didcomm.org/trust-ping/*"}}}))
	Equal(t, string(disclosed.Message.Body), `{"disclosures":[{"feature-type":"protocol","id":"https://didcomm.org/trust-ping/2.0"}]}`)
	unknown := p.Message("https://example.com/lunch/1.0/proposal", world.Object{})
	report := p.Ask(unknown)
	Contains(t, report, core.TypeProblem, "e.p.msg.unsupported")
	Equal(t, report.Message.ParentThread, unknown.ID)
	Contains(t, p.Ask(p.Message(core.TypeLiveDelivery, world.Object{"live_delivery": true})), "e.m.live-mode-not-supported")

	// A peer's own problem report ends the request that it is about.
	sent := Must(b.SendTransaction(ctx, api.TransactionRequest{Peer: p.DID, TransactionTerms: world.Transfer("", "1").TransactionTerms}, 0))
	problem := p.Message(core.TypeProblem, world.Object{"code": "e.p.xfer.closed", "comment": "closed on {1}", "args": []string{"Sundays"}})
	problem.ParentThread = sent.ID
	p.Send(problem)
	Equal(t, w.TxIs(b, sent.ID, tap.Rejected).Reason, "e.p.xfer.closed: closed on Sundays")
}

func TestTwoNodesAsPlainPeers(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		a, b, ctx := w.NewNode("A", carrier), w.NewNode("B", carrier), t.Context()
		invitation := Must(a.CreateInvitation(ctx, api.InvitationRequest{Connection: &api.ConnectionTerms{For: world.Customer}, Plain: true, To: b.DID}))
		id := Must(b.AcceptInvitation(ctx, api.Acceptance{Invitation: invitation.URL, Plain: true})).Connection.ID
		Must(b.ApproveConnection(ctx, id, api.ConnectionApproval{}))
		w.ConnectionIs(a, id, tap.Authorized)
		w.TxIs(a, Must(a.SendTransaction(ctx, world.Transfer(id, "1"), 0)).ID, tap.Authorized)
		Equal(t, Must(a.Peer(ctx, b.DID)).Session, nil)
	})
}

func TestBrowsersMayCallFromAnyOrigin(t *testing.T) {
	n := world.New(t).NewNode("A")
	short := Must(n.CreateInvitation(t.Context(), api.InvitationRequest{})).ShortURL
	for _, call := range [][2]string{{"OPTIONS", n.Endpoint}, {"POST", n.Endpoint}, {"OPTIONS", short}, {"GET", short}} {
		response := world.Fetch(t, call[0], call[1], "", "Origin", "https://wallet.example")
		Equal(t, response.Header.Get("Access-Control-Allow-Origin"), "*")
		Equal(t, call[0] != http.MethodOptions || response.Header.Get("Access-Control-Allow-Headers") == "*", true)
	}
}
