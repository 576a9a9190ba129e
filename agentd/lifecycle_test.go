package agentd_test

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
	"github.com/peeragent/agentd/protocols/tap"
)

func TestTheSpendersWordRefillsNothing(t *testing.T) {
	t.Parallel()
	for believed, want := range map[bool][3]string{false: {"50", "100", "150"}, true: {"0", "0", "20"}} {
		t.Run(fmt.Sprint("believed=", believed), func(t *testing.T) {
			w, ctx := newWorld(t), t.Context()
			p := w.pair(limited)
			Must(p.B.SetPeer(ctx, p.A.DID, api.PeerSettings{BelieveReleases: &believed}))

			w.txIs(p.B, Must(p.A.CancelTransaction(ctx, p.Transfer("50").ID, "")).ID, tap.Cancelled)
			Equal(t, w.used(p.B, p.Connection), want[0])

			expiring := p.Send(api.TransactionTerms{Asset: asset, Amount: "50", ExpiresIn: api.Duration{Duration: time.Minute}})
			w.Advance(time.Minute)
			w.txIs(p.A, expiring.ID, tap.Expired)
			Equal(t, w.used(p.B, p.Connection), want[1])

			smaller := Must(p.A.SettleTransaction(ctx, p.Transfer("50").ID, api.Settlement{SettlementID: settlement, Amount: "20"}))
			w.txIs(p.B, smaller.ID, tap.Settled)
			Equal(t, w.used(p.B, p.Connection), want[2])
		})
	}
}

func TestReleasesGoBackToTheirOwnPeriod(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(limited)
	yesterdays, rejected := p.Transfer("100"), p.Transfer("100")
	Must(p.B.RejectTransaction(ctx, rejected.ID, ""))
	Equal(t, w.used(p.B, p.Connection), "100")
	w.Advance(day)
	todays := p.Transfer("100")
	Must(p.B.ReleaseTransaction(ctx, yesterdays.ID))
	Equal(t, w.used(p.B, p.Connection), "100")
	Contains(t, Err(p.A.ReleaseTransaction(ctx, todays.ID)), "only the peer")

	Must(p.B.ReleaseTransaction(ctx, todays.ID))
	w.txIs(p.A, todays.ID, tap.Cancelled)
	Equal(t, w.used(p.B, p.Connection), "0")
	Must(p.A.SettleTransaction(ctx, todays.ID, api.Settlement{SettlementID: settlement}))
	Contains(t, w.txIs(p.B, todays.ID, tap.Settled).Flags, "counted again")
	Equal(t, w.used(p.B, p.Connection), "100")

	Must(p.A.RevertTransaction(ctx, todays.ID, api.Reversal{Address: otherAddress, Reason: "paid twice"}))
	Equal(t, w.txIs(p.B, todays.ID, tap.Reverted).Reason, "paid twice")
	Equal(t, w.used(p.B, p.Connection), "100")
	Must(p.B.ReleaseTransaction(ctx, todays.ID))
	Equal(t, w.used(p.B, p.Connection), "0")

	Contains(t, Err(p.A.SettleTransaction(ctx, p.Transfer("101").ID, api.Settlement{SettlementID: settlement})), "cannot settle: the transaction is rejected")
}

func TestAddressesAreCheckedInLaterMessagesToo(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p, connection := w.connectWallet(n, narrow)
	m := transferMessage(p, connection, "10", toVendor)
	p.Ask(m)
	Contains(t, p.Ask(replyMessage(p, tap.KindAddAgents, m.ID, object{"agents": []tap.Agent{otherAddress.Agent(customer)}})), "a settlement address is not one")
	Contains(t, p.Ask(replyMessage(p, tap.KindAuthorize, m.ID, object{"settlementAddress": otherAddress})), "a settlement address is not one")
	forged := replyMessage(p, tap.KindConfirmRelationship, m.ID, object{"@id": vendorAddress.Agent("").ID, "for": customer})
	forged.Attachments = []didcomm.Attachment{{Data: didcomm.AttachmentData{JSON: []byte(`{"p":{"iss":"` + vendorAddress.Agent("").ID + `","aud":"` + customer + `"},"s":{"t":"eip191","s":"0x00"}}`)}}}
	Contains(t, p.Ask(forged), "signature does not verify")

	p.Send(replyMessage(p, tap.KindSettle, m.ID, object{"settlementAddress": otherAddress, "amount": "30"}))
	Contains(t, w.txIs(n, m.ID, tap.Settled).Flags, "does not allow", "more than was asked")
	Equal(t, w.used(n, connection), "30")
}

func TestAnyOrderEndsInTheSameState(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p, connection := w.connectWallet(n, tap.Constraints{Limits: tap.Limits{PerDay: "100000", Currency: "USD"}})
	const rounds = 25
	for round := range uint64(rounds) {
		opening := transferMessage(p, connection, "10")
		messages := []*didcomm.Message{opening}
		agent := func(name string) object { return object{"@id": "did:example:" + name, "for": customer} }
		for i, step := range []struct {
			kind tap.Kind
			body object
		}{
			{tap.KindAddAgents, object{"agents": []object{agent("one"), agent("two")}}},
			{tap.KindReplaceAgent, object{"original": "did:example:one", "replacement": agent("three")}},
			{tap.KindRemoveAgent, object{"agent": "did:example:two"}},
			{tap.KindConfirmRelationship, agent("three")},
			{tap.KindUpdatePolicies, object{"policies": []object{{"@type": "RequireAuthorization"}}}},
			{tap.KindCancel, object{"reason": "changed my mind"}},
			{tap.KindSettle, object{"settlementId": settlement}},
			{tap.KindRevert, object{"settlementAddress": otherAddress, "reason": "refund"}},
		} {
			m := replyMessage(p, step.kind, opening.ID, step.body)
			m.Created = opening.Created + didcomm.Time(i/3)
			messages = append(messages, m)
		}
		rand.New(rand.NewPCG(7, round)).Shuffle(len(messages), func(i, j int) { messages[i], messages[j] = messages[j], messages[i] })
		for _, m := range messages {
			Contains(t, p.Send(m), "202")
		}
		final := Must(n.Transaction(t.Context(), opening.ID))
		Equal(t, string(final.State)+" "+final.Reason+" "+string(final.SettlementID), "reverted refund "+string(settlement))
		Equal(t, strings.ReplaceAll(string(Must(json.Marshal(final.Agents))), p.DID, "P"),
			`[{"@id":"P","for":"did:example:customer","policies":[{"@type":"RequireAuthorization"}]},{"@id":"did:example:three","for":"did:example:customer","confirmed":"declared"}]`)
	}
	Equal(t, w.used(n, connection), fmt.Sprint(10*rounds))
}

func TestRepliesInAThreadAreBoundedButACancelGetsThrough(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p, connection := w.connectWallet(n, limited)
	update := func() *didcomm.Message {
		return replyMessage(p, tap.KindUpdatePolicies, connection, object{"policies": []object{}})
	}
	for range 99 {
		p.Send(update())
	}
	Contains(t, p.Ask(update()), "limit of 100 replies")
	p.Send(replyMessage(p, tap.KindCancel, connection, object{}))
	w.connectionIs(n, connection, tap.Cancelled)
}

func TestARetryWithItsKeyNeverPaysTwice(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(limited)
	request := transfer(p.Connection, "100")
	request.IdempotencyKey = "invoice 7"
	var wg sync.WaitGroup
	for range 10 {
		wg.Go(func() { Must(p.A.SendTransaction(ctx, request, 0)) })
	}
	wg.Wait()
	first := w.txIs(p.A, Must(p.A.SendTransaction(ctx, request, 0)).ID, tap.Authorized)
	Must(p.A.CancelConnection(ctx, p.Connection, ""))
	p.A.Stop()
	p.A.Start()
	Equal(t, Must(p.A.SendTransaction(ctx, request, 0)).ID, first.ID)

	token := strings.TrimSpace(string(ReadFile(t, filepath.Join(p.A.Config.Home, "admin.token"))))
	byHeader := fetch(t, "POST", p.A.AdminURL+"/v1/transactions", string(Must(json.Marshal(transfer(p.Connection, "100")))),
		"Authorization", "Bearer "+token, "Content-Type", "application/json", "Idempotency-Key", "invoice 7")
	Contains(t, byHeader, "200", first.ID)
	request.Amount = "99"
	Contains(t, Err(p.A.SendTransaction(ctx, request, 0)), "was used for a different transaction")
	Equal(t, w.used(p.B, p.Connection), "100")
}

func TestEvidenceCanBeCheckedByAnyone(t *testing.T) {
	p := newWorld(t).pair(limited)
	sent := p.Transfer("100")
	evidence := Must(p.A.TransactionEvidence(t.Context(), sent.ID))[0]
	outsider := didcomm.NewPacker(didcomm.Config{Resolver: did.NewCache(did.Options{})})
	u := Must(outsider.Unpack(t.Context(), []byte(evidence.JWS)))
	Equal(t, u.Message.Type+u.Message.From+u.Message.Thread, tap.KindAuthorize.Type()+p.B.DID+sent.ID)
	Equal(t, u.Signer.Public.JWK(), evidence.Key)
}

func TestEndingAConnectionErasesPersonalDetails(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	p := w.pair(limited, config(func(c *agentd.Config) { c.Transactions.Retention.Duration = 10 * day }))
	var wg sync.WaitGroup
	for range 210 { // more than one batch
		wg.Go(func() {
			p.Send(api.TransactionTerms{Asset: asset, Amount: "2", Beneficiary: "mailto:payee@example.com", BeneficiaryName: "Payee Name", Memo: "a memo", Address: bankAddress})
		})
	}
	wg.Wait()
	Must(p.A.CancelConnection(ctx, p.Connection, "a reason that names Payee Name"))
	w.quiet(p.A, p.B)
	details := func() (found int) {
		for _, n := range []*node{p.A, p.B} {
			n.Stop()
			records := dumpState(t, n)
			n.Start()
			for _, detail := range []string{"payee@example.com", "Payee Name", "a memo", "DE75512108001245126199", customer, `"jws"`} {
				found += min(1, strings.Count(records, detail))
			}
		}
		return found
	}
	w.Advance(9 * day)
	Equal(t, details(), 12)
	w.Advance(day + time.Minute)
	Equal(t, details(), 0)
	kept := Must(p.B.Transactions(ctx, api.ThreadFilter{State: tap.Authorized, Paging: api.Paging{Limit: 1000}})).Items
	Equal(t, fmt.Sprint(len(kept), kept[0].Amount, kept[0].Erased), "1252true")
	Equal(t, Must(p.B.VerifyAudit(ctx)).Valid, true)
}

func TestASettleIsMeasuredInTheAssetThatWasAuthorized(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p, connection := w.connectWallet(n, limited)
	const ether = "eip155:1/slip44:60"
	Must(n.SetRate(t.Context(), api.Rate{Asset: ether, Currency: "USD", Price: "1000"}))
	m := p.Message(tap.KindPayment.Type(), object{
		"currency": "USD", "amount": "90", "supportedAssets": []object{{"asset": ether, "amount": "0.09"}},
		"customer": object{"@id": customer}, "merchant": object{"@id": p.DID}, "agents": []object{},
	})
	m.ParentThread = strings.ToUpper(connection) // Ids are the same in any case.
	Contains(t, p.Ask(m), "#Authorize", `"amount":"0.09"`)
	Must(n.SettleTransaction(t.Context(), m.ID, api.Settlement{SettlementID: settlement, Amount: "0.09"}))
	Equal(t, w.used(n, connection), "90")
}
