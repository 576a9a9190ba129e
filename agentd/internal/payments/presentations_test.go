package payments_test

import (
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
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

// secretName is in all the identity data of these tests, so that it can be searched for.
const secretName = "Quillfeather"

const secretPerson = `{"naturalPerson": {"name": {"nameIdentifier": [
	{"primaryIdentifier": "` + secretName + `", "secondaryIdentifier": "Ada", "nameIdentifierType": "LEGL"}]},
	"customerIdentification": "17"}}`

func credentialBy(issuer string, subject world.Object) world.Object {
	return world.Object{
		"@context": []string{"https://www.w3.org/2018/credentials/v1"}, "type": []string{"VerifiableCredential"},
		"issuer": issuer, "credentialSubject": subject,
	}
}

func namedCustomer() world.Object {
	return world.Object{"id": world.Customer, "givenName": "Ada", "familyName": secretName}
}

func presentationOf(credentials ...any) world.Object {
	return world.Object{
		"@context": []string{"https://www.w3.org/2018/credentials/v1"}, "type": []string{"VerifiablePresentation"},
		"verifiableCredential": credentials,
	}
}

func attachPresentation(m *didcomm.Message, presentation any) *didcomm.Message {
	m.Attachments = []didcomm.Attachment{{
		MediaType: "application/json", Data: didcomm.AttachmentData{JSON: Must(json.Marshal(presentation))},
		Extra: []byte(`{"format":"dif/presentation-exchange/submission@v1.0"}`),
	}}
	return m
}

func presentationIn(p *testpeer.Peer, threadID string, presentation any) *didcomm.Message {
	m := p.Message(tap.TypePresentation, world.Object{})
	m.Thread = threadID
	return attachPresentation(m, presentation)
}

func jwtBy(signer *testpeer.Peer, claims world.Object) string {
	encode := base64.RawURLEncoding.EncodeToString
	input := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode(Must(json.Marshal(claims)))
	return input + "." + encode(Must(signer.Secrets[0].Sign([]byte(input))))
}

func TestPresentationsSayWhoAssertedWhat(t *testing.T) {
	w := world.New(t)
	n, ctx := w.NewNode("B"), t.Context()
	p, issuer := w.Wallet(n), w.Stranger(n)
	transfer := world.TransferMessage(p, "", "5")
	id := transfer.ID
	Contains(t, p.Send(presentationIn(p, id, presentationOf(credentialBy(p.DID, namedCustomer())))), "202")
	Contains(t, p.Send(transfer), "202")
	shown := func() []api.Presentation { return Must(n.Transaction(ctx, id)).Presentations }
	Equal(t, len(shown()), 1) // It had overtaken the Transfer.

	own, others := credentialBy(p.DID, namedCustomer()), credentialBy(issuer.DID, namedCustomer())
	expired := credentialBy(p.DID, namedCustomer())
	expired["expirationDate"] = "2020-01-01T00:00:00Z"
	early := world.Object{"iss": p.DID, "nbf": w.Now().Add(world.Day).Unix(), "vc": own}
	ivms := world.Object{"originator": json.RawMessage(secretPerson)}
	for i, c := range []struct {
		presentation any
		want         string
	}{
		{presentationOf(own), "true payer <> the issuer is the proved sender"},
		{presentationOf(credentialBy(p.DID, ivms)), "true payer <>"},
		{presentationOf(others), "false payer <its issuer is not proved> not verified: the issuer is not the sender, and the credential has no"},
		{presentationOf(jwtBy(issuer, world.Object{"iss": issuer.DID, "vc": others})), "true payer <> the credential's JWT is signed"},
		{presentationOf(jwtBy(p, world.Object{"iss": issuer.DID, "vc": others})), "false payer <its signature does not verify>"},
		{jwtBy(issuer, world.Object{"iss": issuer.DID, "vp": presentationOf(others)}), "true payer <> the issuer is the holder"},
		{jwtBy(issuer, world.Object{"iss": p.DID, "vp": presentationOf(own)}), "false payer <its signature does not verify>"},
		{presentationOf(expired), "<it had expired>"},
		{presentationOf(jwtBy(p, early)), "<it was not valid yet>"},
		{presentationOf(credentialBy(p.DID, world.Object{"id": world.Customer})), "payer <it states no name>"},
		{presentationOf(credentialBy(p.DID, world.Object{"id": "did:eg:other", "name": "X"})), "<it is about neither party>"},
	} {
		Contains(t, p.Send(presentationIn(p, id, c.presentation)), "202")
		got := shown()[i+1]
		Contains(t, fmt.Sprintf("%v %s <%s> %s", got.Verified, got.About, got.Problem, got.Verification), c.want)
	}
	received := Must(n.TransactionIdentity(ctx, id)).Received
	Equal(t, fmt.Sprint(received[1].Names, received[2].Names), "[Ada "+secretName+"] [Ada "+secretName+"]")
	Equal(t, received[4].Issuer, issuer.DID)

	for range 3 {
		p.Send(presentationIn(p, id, presentationOf(own, own, own, own, own, own, own, own)))
	}
	Equal(t, len(shown()), 28)
	Contains(t, testpeer.Text(p.Collect()), "may present 32 credentials")

	malformed := attachPresentation(world.TransferMessage(p, "", "5"), world.Object{"name": secretName})
	Contains(t, p.Send(malformed), "202")
	Contains(t, Must(n.Transaction(ctx, malformed.ID)).Flags, "an attached presentation was not read")

	p.Dialect = didcomm.Signed
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{Dialect: new(didcomm.Signed)}))
	exposed := attachPresentation(world.TransferMessage(p, "", "5"), presentationOf(own))
	Contains(t, p.Send(exposed), "202")
	got := Must(n.Transaction(ctx, exposed.ID))
	Contains(t, got.Flags, "arrived unencrypted")
	Equal(t, got.Presentations[0].Attached && got.Presentations[0].Unencrypted, true)
}

func identifiedTransfer(peer string) api.TransactionRequest {
	return api.TransactionRequest{Peer: peer, TransactionTerms: api.TransactionTerms{
		Asset: world.Asset, Amount: "5", Originator: world.Customer, AttachIdentity: true,
	}}
}

func TestIdentityLeavesOnlyWithLeaveAndEncrypted(t *testing.T) {
	w := world.New(t)
	n, ctx := w.NewNode("A"), t.Context()
	p := w.Wallet(n)
	request := identifiedTransfer(p.DID)
	Contains(t, Err(n.SendTransaction(ctx, request, 0)), "not a customer")
	Must(n.SetCustomer(ctx, world.Customer, api.CustomerChange{}))
	Contains(t, Err(n.SendTransaction(ctx, request, 0)), "has no identity data")
	Must(n.SetCustomer(ctx, world.Customer, api.CustomerChange{Identity: []byte(secretPerson)}))

	sender, _ := w.Key(n, "sender", "tx:send", "connect")
	terms := api.ConnectionTerms{For: world.Customer, Transactions: []api.TransactionTerms{request.TransactionTerms}}
	Contains(t, Err(sender.SendTransaction(ctx, request, 0)), `scope "identity"`)
	Contains(t, Err(sender.RequestConnection(ctx, api.ConnectionRequest{Peer: p.DID, ConnectionTerms: terms})), `scope "identity"`)
	Contains(t, Err(n.CreateInvitation(ctx, api.InvitationRequest{Transaction: &request.TransactionTerms})), "cannot carry identity")
	Contains(t, Err(n.CreateInvitation(ctx, api.InvitationRequest{Connection: &terms})), "cannot carry identity")
	Equal(t, len(w.Logged(n, "identity.")), 0)

	Equal(t, Must(n.SetPeer(ctx, p.DID, api.PeerSettings{ShareIdentity: new(true)})).ShareIdentity, true)
	Must(sender.SendTransaction(ctx, request, 0))
	Contains(t, string(p.Collect()[0].Attachments[0].Data.JSON), secretName, `"originator"`, n.DID)
	Equal(t, len(w.Logged(n, "identity.disclosed")), 1)

	// The dialect changes while the message waits.
	queued := Must(sender.SendTransaction(ctx, request, 0))
	signed := api.PeerSettings{Dialect: new(didcomm.Signed)}
	Contains(t, Err(n.SetPeer(ctx, p.DID, signed)), "never sent unencrypted")
	signed.ShareIdentity = new(false)
	Must(n.SetPeer(ctx, p.DID, signed))
	Equal(t, len(p.Collect()), 0)
	Contains(t, w.TxIs(n, queued.ID, tap.Rejected).Reason, "never sent unencrypted")
	Contains(t, Err(n.SendTransaction(ctx, request, 0)), "not encrypted")
	Contains(t, Err(n.SetPeer(ctx, p.DID, api.PeerSettings{ShareIdentity: new(true)})), "never sent unencrypted")
}

func TestLeaveToShareEndsWithTheKey(t *testing.T) {
	w := world.New(t)
	n, ctx := w.NewNode("A"), t.Context()
	p := w.Wallet(n)
	Must(n.SetCustomer(ctx, world.Customer, api.CustomerChange{Identity: []byte(secretPerson)}))
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{ShareIdentity: new(true)}))
	for range 2 { // Two holders of the key each name a successor.
		next := w.Stranger(n)
		m := world.TransferMessage(next, "", "1")
		m.FromPrior = Must(p.Packer.SignRotation(ctx, p.DID, next.DID, w.Now()))
		next.Send(m)
	}
	Equal(t, Must(n.Peer(ctx, p.DID)).ShareIdentity, false)
	Contains(t, Err(n.SetPeer(ctx, p.DID, api.PeerSettings{ShareIdentity: new(true)})), "revoked or contested")
	Contains(t, strings.ToLower(fmt.Sprint(Err(n.SendTransaction(ctx, identifiedTransfer(p.DID), 0)))), "contested")
}

func TestARefusedPresentationIsAFlag(t *testing.T) {
	w := world.New(t)
	n, ctx := w.NewNode("A"), t.Context()
	p := w.Wallet(n)
	Must(n.SetCustomer(ctx, world.Customer, api.CustomerChange{Identity: []byte(secretPerson)}))
	request := identifiedTransfer(p.DID)
	request.AttachIdentity = false
	id := Must(n.SendTransaction(ctx, request, 0)).ID
	p.Collect()
	policy := world.Object{"@type": "RequirePresentation", "fromAgent": "originator", "aboutParty": "originator"}
	policy["presentationDefinition"] = "https://example.com/definition"
	Contains(t, p.Send(world.ReplyMessage(p, tap.KindUpdatePolicies, id, world.Object{"policies": []any{policy}})), "202")
	Must(n.Present(ctx, id, api.PresentationRequest{}))
	presentation := p.Collect()[0]
	Equal(t, presentation.Type, tap.TypePresentation)

	report := p.Message(core.TypeProblem, world.Object{"code": "e.p.msg.unsupported", "comment": secretName})
	report.ParentThread, report.Ack = id, []string{presentation.ID}
	Contains(t, p.Send(report), "202")
	got := w.TxIs(n, id, tap.Pending)
	Contains(t, got.Flags, "refused this node's presentation")
	Contains(t, got.Presentations[0].Problem, "did not take it")
	storeKeepsSecret(t, n)
}
