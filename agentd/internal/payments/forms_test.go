package payments_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
)

const bankAccount = tap.Address("payto://iban/DE75512108001245126199")

// literal returns JSON text as a value that a test message can hold.
func literal(text string) (value any) {
	Must(0, json.Unmarshal([]byte(text), &value))
	return value
}

func withAttachments(m *didcomm.Message, contents ...[]byte) *didcomm.Message {
	for _, content := range contents {
		m.Attachments = append(m.Attachments, didcomm.Attachment{Data: didcomm.AttachmentData{JSON: content}})
	}
	return m
}

func plainText(m *didcomm.Message) []byte { return Must(m.MarshalJSON()) }

func packedAs(p *testpeer.Peer, dialect didcomm.Dialect, m *didcomm.Message) []byte {
	return Must(p.Packer.Pack(p.TB.Context(), m, didcomm.PackOptions{Dialect: dialect}))
}

// compactJWS returns a signed message as a JSON string, with a signature that is none.
func compactJWS(m *didcomm.Message) []byte {
	return []byte(`"e30.` + base64.RawURLEncoding.EncodeToString(plainText(m)) + `.AA"`)
}

func confirmation(p *testpeer.Peer, threadID string, proofs ...[]byte) *didcomm.Message {
	body := world.Object{"@id": listedAddress.Agent("").ID, "for": bob}
	return withAttachments(world.ReplyMessage(p, tap.KindConfirmRelationship, threadID, body), proofs...)
}

// falseCACAO is a proof of the right form that the account did not sign.
func falseCACAO(account tap.Address, audience, signatureType string) []byte {
	return fmt.Appendf(nil, `{"p":{"iss":%q,"aud":%q},"s":{"t":%q,"s":"0x%s1b"}}`,
		account.Agent("").ID, audience, signatureType, strings.Repeat("11", 64))
}

func TestAPartysNameIsReadFromIVMS101(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	p := w.Wallet(n)
	const (
		alias = `{"primaryIdentifier":"Ace","nameIdentifierType":"ALIA"}`
		legal = `{"primaryIdentifier":"Okafor","secondaryIdentifier":"Ada","nameIdentifierType":"LEGL"}`
		firm  = `{"legalPersonName":"Kiln Ltd","legalPersonNameIdentifierType":"LegalName"}`
	)
	for name, want := range map[string]string{
		`[` + alias + `,` + legal + `]`:                            "Ada Okafor",
		`{"nameIdentifier":[` + alias + `]}`:                       "Ace",
		`[{"nameIdentifiers":[` + alias + `,` + firm + `]}]`:       "Kiln Ltd",
		`{"nameIdentifier":` + legal + `,"localNameIdentifier":1}`: "Ada Okafor",
		`[null,"Ada","Ace"]`:                                       "Ada",
		`[]`:                                                       "",
	} {
		m := world.TransferMessage(p, "", "1", world.Object{"originator": world.Object{"@id": alice, "name": literal(name)}})
		Contains(t, p.Send(m), "202")
		Equal(t, Must(n.Transaction(t.Context(), m.ID)).Originator, tap.Party{ID: alice, Name: want})
	}
}

func TestATransferThatWasPaidAlreadyIsRecorded(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	p, connection := w.ConnectWallet(n, world.Limited)
	paid := func(connection string) api.Transaction {
		m := world.TransferMessage(p, connection, "5", world.Object{"settlementId": world.Settlement})
		p.Send(m)
		view := w.TxIs(n, m.ID, tap.Settled)
		Equal(t, view.SettlementID, world.Settlement)
		return view
	}
	Equal(t, fmt.Sprint(paid("").Flags), "[]")
	Contains(t, paid(connection).Flags, "without an authorization")
}

func TestAProofThatCannotBeVerifiedIsMarkedAndAFalseOneIsRefused(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	p := w.Wallet(n)
	inWords := []byte(`{"h":"personal","p":"This wallet is mine","s":"0x01","t":"2030-01-01T00:00:00Z"}`)
	for _, proof := range [][]byte{inWords, falseCACAO(listedAddress, bob, "eip1271"), nil} {
		th := sentTo(w, n, p, aliceToBob)
		Contains(t, p.Send(confirmation(p, th.id, proof)), "202")
		Equal(t, th.view().Agents[2].Confirmed, "unverified")
	}
	th, forged := sentTo(w, n, p, aliceToBob), falseCACAO(listedAddress, bob, "eip191")
	p.Collect()
	Contains(t, p.Ask(confirmation(p, th.id, forged)), "signature does not verify")
	Contains(t, p.Ask(confirmation(p, th.id, inWords, forged)), "signature does not verify")
	Equal(t, len(th.view().Agents), 2)
}

func TestACurrencyIsSettledAtABank(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	p := w.Wallet(n)
	euros := api.TransactionTerms{Asset: "iso4217:EUR", Amount: "9", Originator: alice, Beneficiary: bob}
	for _, reference := range []tap.SettlementID{"SEPA 2030/17", ""} {
		ours := sentTo(w, n, p, euros)
		ours.say(p, tap.KindAuthorize, world.Object{"settlementAddress": bankAccount})
		Must(n.SettleTransaction(t.Context(), ours.id, api.Settlement{SettlementID: reference}))
		Contains(t, testpeer.Text(p.Collect()), `"asset":"iso4217:EUR"`, "#Settle", string(bankAccount), string(reference))

		m := world.TransferMessage(p, "", "9", world.Object{"asset": "iso4217:EUR"})
		p.Send(m)
		Must(n.ApproveTransaction(t.Context(), m.ID, api.TransactionApproval{Address: bankAccount}))
		settle := world.Object{"settlementAddress": bankAccount}
		if reference != "" {
			settle["settlementId"] = reference
		}
		thread{w, n, m.ID}.say(p, tap.KindSettle, settle)
		view := w.TxIs(n, m.ID, tap.Settled)
		Equal(t, fmt.Sprint(view.SettlementID, view.Flags), fmt.Sprint(reference, []string{}))
	}
}

func TestTapRsIsUnderstoodAndAnswered(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	p := w.Wallet(n)
	connect := func(body world.Object, limits string) *didcomm.Message {
		body["agents"], body["constraints"] = []any{}, world.Object{"limits": literal(limits)}
		return p.Message(tap.KindConnect.Type(), body)
	}
	Contains(t, p.Ask(connect(world.Object{"agent_id": p.DID, "for": alice}, `{"per_day":"5"}`)),
		"#Reject", "limits.currency is missing", `"transaction_id"`)
	Contains(t, p.Ask(connect(world.Object{"agent_id": bob, "for": alice}, `{}`)), "#Reject", "not among the request's agents")
	for _, body := range []world.Object{
		{"agent_id": p.DID, "for": alice, "role": "PaymentService"},
		{"agent": world.Object{"@id": p.DID}, "principal": world.Object{"@id": alice}},
	} {
		m := connect(body, `{"per_day":"5","currency":"USD"}`)
		p.Send(m)
		c := Must(n.ApproveConnection(t.Context(), m.ID, api.ConnectionApproval{}))
		Equal(t, [3]string{c.Requester.ID, c.Principal.ID, string(c.Form)}, [3]string{p.DID, alice, string(tap.Published)})
		Contains(t, testpeer.Text(p.Collect()), "#Authorize", `"transaction_id":"`+m.ID)
	}

	th := sentTo(w, n, p, aliceToBob)
	Contains(t, testpeer.Text(p.Collect()), `"@id":"`+p.DID)
	Must(n.CancelTransaction(t.Context(), th.id, ""))
	Contains(t, testpeer.Text(p.Collect()), "#Cancel", `"transaction_id":"`+th.id)

	m := world.TransferMessage(p, "", "1")
	p.Send(m)
	Must(n.ApproveTransaction(t.Context(), m.ID, api.TransactionApproval{Address: listedAddress}))
	thread{w, n, m.ID}.say(p, tap.KindSettle, world.Object{"settlementId": "settle_" + m.ID})
	view := w.TxIs(n, m.ID, tap.Settled)
	Equal(t, string(view.SettlementID), "settle_"+m.ID)
	Contains(t, view.Flags, "names no transaction")
}

func TestAnAttachedPaymentNeedsNoDateAndNoCustomer(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	p := w.Wallet(n)
	payment := p.Message(tap.KindPayment.Type(), world.Object{
		"currency": "USD", "amount": "9", "merchant": world.Object{"@id": p.DID}, "agents": []world.Object{{"@id": p.DID}},
	})
	payment.Created = 0
	connect := withAttachments(world.ConnectMessage(p, world.Limited), plainText(payment))
	p.Send(connect)
	Must(n.ApproveConnection(t.Context(), connect.ID, api.ConnectionApproval{}))
	Equal(t, w.TxIs(n, payment.ID, tap.Authorized).Originator.ID, world.Customer)
	evidence := Must(n.TransactionEvidence(t.Context(), payment.ID))[0].Message
	Contains(t, string(evidence), payment.ID)
	Equal(t, bytes.Contains(evidence, []byte("created_time")), false)
}

func TestAnInvitationsRequestNeedsNoDate(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	p := w.Wallet(n)
	accept := func(expires didcomm.Time) (api.Accepted, error) {
		request := world.TransferMessage(p, "", "1")
		request.Created, request.Expires = 0, expires
		signed := packedAs(p, didcomm.Signed, request)
		OK(t, tap.CheckInvited(signed))
		invitation := p.Message(oob.TypeInvitation, world.Object{"goal_code": oob.GoalTransfer})
		encoded := base64.RawURLEncoding.EncodeToString(plainText(withAttachments(invitation, signed)))
		return w.Accept(n, "https://shop.example/?_oob="+encoded)
	}
	Equal(t, Must(accept(0)).Transaction.State, tap.Pending)
	Contains(t, Err(accept(didcomm.TimeOf(w.Now())-1)), "expired")
}

// sameVerdict fails unless the offline check and a node both take a message, or
// both refuse it for one reason. It returns that reason.
func sameVerdict(t *testing.T, p *testpeer.Peer, m *didcomm.Message) string {
	t.Helper()
	_, err := tap.CheckForm(m)
	answer := p.Ask(m)
	if err == nil {
		refused := answer.Status >= 400 || strings.Contains(answer.String(), "problem-report")
		if refused || strings.Contains(answer.String(), string(tap.CodeInvalidRequest)) {
			t.Errorf("only the node refuses it: %v", answer)
		}
		return ""
	}
	if answer.Message == nil {
		t.Fatalf("only the check refuses it: %v", err)
	}
	said := testpeer.Body[struct {
		Reason string   `json:"reason"`
		Args   []string `json:"args"`
	}](answer.Message)
	reason := strings.TrimPrefix(err.Error(), tap.ErrTooLarge.Error()+": ")
	Contains(t, said.Reason+strings.Join(said.Args, " "), reason[:min(len(reason), 100)])
	return reason
}

func TestTheCheckAndANodeAgreeOnTheVectors(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	sent := 0
	for _, path := range Vectors(t, "tap/*/*.json") {
		var vector struct {
			ShouldPass bool
			Message    json.RawMessage
		}
		OK(t, json.Unmarshal(ReadFile(t, path), &vector))
		m, err := didcomm.ParseMessage(vector.Message)
		if err != nil || m.Type == oob.TypeInvitation {
			continue // It is no DIDComm message, or none that is posted to a node.
		}
		sent++
		t.Run(path, func(t *testing.T) {
			p := w.Wallet(n)
			m = Must(didcomm.ParseMessage(bytes.ReplaceAll(vector.Message, []byte(m.From+`"`), []byte(p.DID+`"`))))
			m.To, m.Created, m.Expires = []string{n.DID}, didcomm.TimeOf(w.Now()), 0
			if vector.ShouldPass && len(m.Attachments) > 0 { // Its proof's signature is a placeholder, which is not form.
				Must(tap.CheckForm(m))
				Contains(t, p.Ask(m), "signature does not verify")
				return
			}
			Equal(t, sameVerdict(t, p, m) == "", vector.ShouldPass)
		})
	}
	Equal(t, sent, 46)
}

func TestTheCheckAndANodeAgreeOnEachForm(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("N")
	type build func(*testpeer.Peer) *didcomm.Message
	transfer := func(member, value string) build {
		return func(p *testpeer.Peer) *didcomm.Message {
			return world.TransferMessage(p, "", "1", world.Object{member: literal(value)})
		}
	}
	reply := func(kind tap.Kind, body string) build {
		return func(p *testpeer.Peer) *didcomm.Message {
			return world.ReplyMessage(p, kind, "t", literal(body).(world.Object))
		}
	}
	proved := func(proof []byte) build {
		return func(p *testpeer.Peer) *didcomm.Message { return confirmation(p, "t", proof) }
	}
	plain := func(_ *testpeer.Peer, m *didcomm.Message) []byte { return plainText(m) }
	signed := func(p *testpeer.Peer, m *didcomm.Message) []byte { return packedAs(p, didcomm.Signed, m) }
	sealed := func(p *testpeer.Peer, m *didcomm.Message) []byte { return packedAs(p, didcomm.Standard, m) }
	compact := func(_ *testpeer.Peer, m *didcomm.Message) []byte { return compactJWS(m) }
	connect := func(count int, wrap func(*testpeer.Peer, *didcomm.Message) []byte, attach build) build {
		return func(p *testpeer.Peer) *didcomm.Message {
			m, attached := world.ConnectMessage(p, world.Object{}), attach(p)
			attached.Created = 0
			for range count {
				withAttachments(m, wrap(p, attached))
			}
			return m
		}
	}
	long := func(length int) string { return `"` + strings.Repeat("x", length) + `"` }
	const context, wallet = `"` + tap.Context + `"`, `{"@id":"did:example:wallet"}`
	good, bad := transfer("memo", `"rent"`), transfer("amount", `null`)
	for name, c := range map[string]struct {
		message build
		fault   string
	}{
		"context object":    {transfer("@context", `{"@vocab":`+context+`,"x":{"@id":"https://x.example"}}`), ""},
		"context list":      {transfer("@context", `[null,"https://schema.org",{"x":"https://x.example"}]`), ""},
		"context null":      {transfer("@context", `null`), ""},
		"context foreign":   {transfer("@context", `["https://schema.org"]`), "@context must be"},
		"context number":    {transfer("@context", `[`+context+`,1]`), "@context must be"},
		"type list":         {transfer("@type", `["Thing","Transfer"]`), ""},
		"type foreign":      {transfer("@type", `["Thing"]`), "@type does not match"},
		"name number":       {transfer("originator", `{"@id":"did:example:a","name":7}`), "must not be a number"},
		"large request":     {transfer("memo", long(tap.LongestRequest)), "request is limited"},
		"large reply":       {reply(tap.KindReject, `{"reason":`+long(tap.LongestReply)+`}`), "reply is limited"},
		"added, no for":     {reply(tap.KindAddAgents, `{"agents":[`+wallet+`]}`), ""},
		"replaced, no for":  {reply(tap.KindReplaceAgent, `{"original":"did:example:a","replacement":`+wallet+`}`), ""},
		"confirmed, no for": {reply(tap.KindConfirmRelationship, wallet), "for is missing"},
		"credentials":       {reply(tap.KindUpdatePolicies, `{"policies":[{"@type":"RequirePresentation","credentials":{}}]}`), ""},
		"no definition":     {reply(tap.KindUpdatePolicies, `{"policies":[{"@type":"RequirePresentation"}]}`), "Definition is missing"},
		"proof in words":    {proved([]byte(`{"h":"a","p":"b","s":"c","t":"d"}`)), ""},
		"another's proof":   {proved(falseCACAO(secondAddress, bob, "eip191")), "from another account"},
		"proof for another": {proved(falseCACAO(listedAddress, alice, "eip191")), "does not name whom"},
		"attached":          {connect(1, plain, good), ""},
		"attached, signed":  {connect(1, signed, good), ""},
		"attached, sealed":  {connect(1, sealed, good), ""},
		"attached, bad":     {connect(1, plain, bad), "attachment 1: amount is missing"},
		"signed, bad":       {connect(1, signed, bad), "attachment 1: amount is missing"},
		"compact, bad":      {connect(1, compact, bad), "attachment 1: amount is missing"},
		"attached, large":   {connect(1, plain, transfer("memo", long(tap.LongestRequest))), "request is limited"},
		"attached reply":    {connect(1, plain, reply(tap.KindReject, `{}`)), "does not belong here"},
		"attached twice":    {connect(2, plain, good), "attachment 2: its thread id"},
		"too many attached": {connect(tap.MaxAttached+1, plain, good), "may carry 16"},
	} {
		t.Run(name, func(t *testing.T) {
			p := w.Wallet(n)
			reason := sameVerdict(t, p, c.message(p))
			Equal(t, reason == "", c.fault == "")
			Contains(t, reason, c.fault)
		})
	}

	p := w.Wallet(n)
	Contains(t, p.Ask(connect(1, sealed, bad)(p)), "attachment 1: amount is missing") // Only the node can open it.
	Contains(t, p.Ask(transfer("memo", long(tap.LongestRequest))(p)), "e.p.me.res.limit")
}
