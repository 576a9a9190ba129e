package payments_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestTheSpendersWordRefillsNothing(t *testing.T) {
	t.Parallel()
	for believed, want := range map[bool][3]string{false: {"50", "100", "150"}, true: {"0", "0", "20"}} {
		t.Run(fmt.Sprint("believed=", believed), func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			p := w.NewPair(world.Limited)
			Must(p.B.SetPeer(ctx, p.A.DID, api.PeerSettings{BelieveReleases: &believed}))

			w.TxIs(p.B, Must(p.A.CancelTransaction(ctx, p.Transfer("50").ID, "")).ID, tap.Cancelled)
			Equal(t, w.Used(p.B, p.Connection), want[0])

			expiring := p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "50", ExpiresIn: api.Duration{Duration: time.Minute}})
			w.Advance(time.Minute)
			w.TxIs(p.A, expiring.ID, tap.Expired)
			Equal(t, w.Used(p.B, p.Connection), want[1])

			smaller := Must(p.A.SettleTransaction(ctx, p.Transfer("50").ID, api.Settlement{SettlementID: world.Settlement, Amount: "20"}))
			w.TxIs(p.B, smaller.ID, tap.Settled)
			Equal(t, w.Used(p.B, p.Connection), want[2])
		})
	}
}

func TestReleasesGoBackToTheirOwnPeriod(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	yesterdays, rejected := p.Transfer("100"), p.Transfer("100")
	Must(p.B.RejectTransaction(ctx, rejected.ID, ""))
	Equal(t, w.Used(p.B, p.Connection), "100")
	w.Advance(world.Day)
	todays := p.Transfer("100")
	Must(p.B.ReleaseTransaction(ctx, yesterdays.ID))
	Equal(t, w.Used(p.B, p.Connection), "100")
	Contains(t, Err(p.A.ReleaseTransaction(ctx, todays.ID)), "only the peer")

	Must(p.B.ReleaseTransaction(ctx, todays.ID))
	w.TxIs(p.A, todays.ID, tap.Cancelled)
	Equal(t, w.Used(p.B, p.Connection), "0")
	Must(p.A.SettleTransaction(ctx, todays.ID, api.Settlement{SettlementID: world.Settlement}))
	Contains(t, w.TxIs(p.B, todays.ID, tap.Settled).Flags, "counted again")
	Equal(t, w.Used(p.B, p.Connection), "100")

	Must(p.A.RevertTransaction(ctx, todays.ID, api.Reversal{Address: otherAddress, Reason: "paid twice"}))
	Equal(t, w.TxIs(p.B, todays.ID, tap.Reverted).Reason, "paid twice")
	Equal(t, w.Used(p.B, p.Connection), "100")
	Must(p.B.ReleaseTransaction(ctx, todays.ID))
	Equal(t, w.Used(p.B, p.Connection), "0")

	Contains(t, Err(p.A.SettleTransaction(ctx, p.Transfer("101").ID, api.Settlement{SettlementID: world.Settlement})), "cannot settle: the transaction is rejected")
}

func TestAddressesAreCheckedInLaterMessagesToo(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, narrow)
	m := world.TransferMessage(p, connection, "10", toVendor)
	p.Ask(m)
	Contains(t, p.Ask(world.ReplyMessage(p, tap.KindAddAgents, m.ID, world.Object{"agents": []tap.Agent{otherAddress.Agent(world.Customer)}})), "a settlement address is not one")
	Contains(t, p.Ask(world.ReplyMessage(p, tap.KindAuthorize, m.ID, world.Object{"settlementAddress": otherAddress})), "a settlement address is not one")
	forged := world.ReplyMessage(p, tap.KindConfirmRelationship, m.ID, world.Object{"@id": vendorAddress.Agent("").ID, "for": world.Customer})
	forged.Attachments = []didcomm.Attachment{{Data: didcomm.AttachmentData{JSON: []byte(`{"p":{"iss":"` + vendorAddress.Agent("").ID + `","aud":"` + world.Customer + `"},"s":{"t":"eip191","s":"0x00"}}`)}}}
	Contains(t, p.Ask(forged), "signature does not verify")

	p.Send(world.ReplyMessage(p, tap.KindSettle, m.ID, world.Object{"settlementAddress": otherAddress, "amount": "30"}))
	Contains(t, w.TxIs(n, m.ID, tap.Settled).Flags, "does not allow", "more than was asked")
	Equal(t, w.Used(n, connection), "30")
}

func TestAnyOrderEndsInTheSameState(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, tap.Constraints{Limits: tap.Limits{PerDay: "100000", Currency: "USD"}})
	rounds := Sized(8, 25)
	for round := range uint64(rounds) {
		opening := world.TransferMessage(p, connection, "10")
		messages := []*didcomm.Message{opening}
		agent := func(name string) world.Object {
			return world.Object{"@id": "did:example:" + name, "for": world.Customer}
		}
		for i, step := range []struct {
			kind tap.Kind
			body world.Object
		}{
			{tap.KindAddAgents, world.Object{"agents": []world.Object{agent("one"), agent("two")}}},
			{tap.KindReplaceAgent, world.Object{"original": "did:example:one", "replacement": agent("three")}},
			{tap.KindRemoveAgent, world.Object{"agent": "did:example:two"}},
			{tap.KindConfirmRelationship, agent("three")},
			{tap.KindUpdatePolicies, world.Object{"policies": []world.Object{{"@type": "RequireAuthorization"}}}},
			{tap.KindCancel, world.Object{"reason": "changed my mind"}},
			{tap.KindSettle, world.Object{"settlementId": world.Settlement}},
			{tap.KindRevert, world.Object{"settlementAddress": otherAddress, "reason": "refund"}},
		} {
			m := world.ReplyMessage(p, step.kind, opening.ID, step.body)
			m.Created = opening.Created + didcomm.Time(i/3)
			messages = append(messages, m)
		}
		rand.New(rand.NewPCG(7, round)).Shuffle(len(messages), func(i, j int) { messages[i], messages[j] = messages[j], messages[i] })
		for _, m := range messages {
			Contains(t, p.Send(m), "202")
		}
		final := Must(n.Transaction(t.Context(), opening.ID))
		Equal(t, string(final.State)+" "+final.Reason+" "+string(final.SettlementID), "reverted refund "+string(world.Settlement))
		Equal(t, strings.ReplaceAll(string(Must(json.Marshal(final.Agents))), p.DID, "P"),
			`[{"@id":"P","for":"did:example:customer","policies":[{"@type":"RequireAuthorization"}]},{"@id":"did:example:three","for":"did:example:customer","confirmed":"declared","added_by":"P"}]`)
	}
	Equal(t, w.Used(n, connection), fmt.Sprint(10*rounds))
}

func TestRepliesInAThreadAreBoundedButACancelGetsThrough(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, world.Limited)
	update := func() *didcomm.Message {
		return world.ReplyMessage(p, tap.KindUpdatePolicies, connection, world.Object{"policies": []world.Object{}})
	}
	for range 99 {
		p.Send(update())
	}
	Contains(t, p.Ask(update()), "limit of 100 replies")
	p.Send(world.ReplyMessage(p, tap.KindCancel, connection, world.Object{}))
	w.ConnectionIs(n, connection, tap.Cancelled)
}

func TestARetryWithItsKeyNeverPaysTwice(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited)
	request := world.Transfer(p.Connection, "100")
	request.IdempotencyKey = "invoice 7"
	var wg sync.WaitGroup
	for range 10 {
		wg.Go(func() { Must(p.A.SendTransaction(ctx, request, 0)) })
	}
	wg.Wait()
	first := w.TxIs(p.A, Must(p.A.SendTransaction(ctx, request, 0)).ID, tap.Authorized)
	Must(p.A.CancelConnection(ctx, p.Connection, ""))
	p.A.Stop()
	p.A.Start()
	Equal(t, Must(p.A.SendTransaction(ctx, request, 0)).ID, first.ID)

	token := strings.TrimSpace(string(ReadFile(t, filepath.Join(p.A.Config.Home, "admin.token"))))
	byHeader := world.Fetch(t, "POST", p.A.AdminURL+"/v1/transactions", string(Must(json.Marshal(world.Transfer(p.Connection, "100")))),
		"Authorization", "Bearer "+token, "Content-Type", "application/json", "Idempotency-Key", "invoice 7")
	Contains(t, byHeader, "200", first.ID)
	request.Amount = "99"
	Contains(t, Err(p.A.SendTransaction(ctx, request, 0)), "was used for a different transaction")
	Equal(t, w.Used(p.B, p.Connection), "100")
}

func TestEvidenceCanBeCheckedByAnyone(t *testing.T) {
	p := world.New(t).NewPair(world.Limited)
	sent := p.Transfer("100")
	evidence := Must(p.A.TransactionEvidence(t.Context(), sent.ID))[0]
	outsider := didcomm.NewPacker(didcomm.Config{Resolver: did.NewCache(did.Options{})})
	u := Must(outsider.Unpack(t.Context(), []byte(evidence.JWS)))
	Equal(t, u.Message.Type+u.Message.From+u.Message.Thread, tap.KindAuthorize.Type()+p.B.DID+sent.ID)
	Equal(t, u.Signer.Public.JWK(), evidence.Key)
}

func TestEndingAConnectionErasesPersonalDetails(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	p := w.NewPair(world.Limited, world.Config(func(c *agentd.Config) { c.Transactions.Retention.Duration = 10 * world.Day }))
	var wg sync.WaitGroup
	for range 210 { // more than one batch
		wg.Go(func() {
			p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "2", Beneficiary: "mailto:payee@example.com", BeneficiaryName: "Payee Name", Memo: "a memo", Address: bankAddress})
		})
	}
	wg.Wait()
	Must(p.A.CancelConnection(ctx, p.Connection, "a reason that names Payee Name"))
	w.Quiet(p.A, p.B)
	details := func() (found int) {
		for _, n := range []*world.Node{p.A, p.B} {
			n.Stop()
			records := world.DumpState(t, n)
			n.Start()
			for _, detail := range []string{"payee@example.com", "Payee Name", "a memo", "DE75512108001245126199", world.Customer, `"jws"`} {
				found += min(1, strings.Count(records, detail))
			}
		}
		return found
	}
	w.Advance(9 * world.Day)
	Equal(t, details(), 12)
	w.Advance(world.Day + time.Minute)
	Equal(t, details(), 0)
	kept := Must(p.B.Transactions(ctx, api.ThreadFilter{State: tap.Authorized, Paging: api.Paging{Limit: 1000}})).Items
	Equal(t, fmt.Sprint(len(kept), kept[0].Amount, kept[0].Erased), "1252true")
	Equal(t, Must(p.B.VerifyAudit(ctx)).Valid, true)
}

func TestASettleIsMeasuredInTheAssetThatWasAuthorized(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p, connection := w.ConnectWallet(n, world.Limited)
	const ether = "eip155:1/slip44:60"
	Must(n.SetRate(t.Context(), api.Rate{Asset: ether, Currency: "USD", Price: "1000"}))
	m := p.Message(tap.KindPayment.Type(), world.Object{
		"currency": "USD", "amount": "90", "supportedAssets": []world.Object{{"asset": ether, "amount": "0.09"}},
		"customer": world.Object{"@id": world.Customer}, "merchant": world.Object{"@id": p.DID}, "agents": []world.Object{},
	})
	m.ParentThread = strings.ToUpper(connection) // Ids are the same in any case.
	Contains(t, p.Ask(m), "#Authorize", `"amount":"0.09"`)
	Must(n.SettleTransaction(t.Context(), m.ID, api.Settlement{SettlementID: world.Settlement, Amount: "0.09"}))
	Equal(t, w.Used(n, connection), "90")
}
