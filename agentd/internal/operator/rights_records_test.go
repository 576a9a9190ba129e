package operator_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// records are what a row of [rights] means by $name, on the side that it runs on.
// Most are made anew at each use, by the operator.
func records(s *side) map[string]func() string {
	ctx, a, b := s.T.Context(), s.pair.A, s.pair.B
	is := func(text string) func() string { return func() string { return text } }
	return map[string]func() string{
		"peer":       is(s.peer.DID),
		"connection": is(s.pair.Connection),
		"consenting": is(s.consenting),
		"referred":   is(s.referred),
		"random":     rand.Text,
		"private":    is(private),
		"customer":   is(world.Customer),
		"asset":      is(string(world.Asset)),
		"settlement": is(string(world.Settlement)),
		"capability": is(string(world.Translate)),
		"address":    is("eip155:1:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"),
		"terms":      is(`{"asset": "` + string(world.Asset) + `", "amount": "1", "originator": "` + world.Customer + `"}`),

		"invitation":        func() string { return s.hide("an invitation", s.Invite(s.Node, nil).ID, "connect") },
		"peersIntroduction": func() string { return Must(s.peer.CreateInvitation(ctx, api.InvitationRequest{})).URL },
		"peersInvitation": func() string {
			invitation := s.Invite(s.peer, nil)
			s.hide("a peer's invitation", invitation.ID, "connect")
			return invitation.URL
		},
		"requested":       s.requestConnection,
		"newlyConsenting": s.askConsent,
		"paused": func() string {
			id := s.requestConnection()
			Must(b.ApproveConnection(ctx, id, api.ConnectionApproval{}))
			return Must(b.PauseConnection(ctx, id)).ID
		},
		"approved": func() string {
			id := s.requestConnection()
			Must(b.ApproveConnection(ctx, id, api.ConnectionApproval{}))
			return s.ConnectionIs(a, id, tap.Authorized).ID
		},

		"authorized": s.authorize,
		"pending": func() string {
			id := Must(a.SendTransaction(ctx, world.Transfer(s.pair.Connection, "51"), 0)).ID
			s.TxIs(b, id, tap.Pending)
			return id
		},
		"settled": func() string {
			return Must(s.SettleTransaction(ctx, s.record("authorized"), api.Settlement{SettlementID: world.Settlement})).ID
		},
		"flagged": func() string { // It is settled after it was cancelled.
			id := Must(s.CancelTransaction(ctx, s.record("authorized"), "")).ID
			return Must(s.SettleTransaction(ctx, id, api.Settlement{SettlementID: world.Settlement})).ID
		},
		"flaggedConnection": func() string {
			wallet, id := s.ConnectWallet(s.Node, world.Limited)
			refuse(s.T, wallet, id, private)
			return id
		},
		"noCustomer": func() string { return "mailto:" + private + rand.Text() + "@example.com" },
		"accountHolder": func() string {
			name := s.hide("a customer's identity", rand.Text(), "identity")
			person := `{"name": {"nameIdentifier": [{"primaryIdentifier": "` + name + `", "nameIdentifierType": "LEGL"}]}}`
			return Must(s.SetCustomer(ctx, s.record("noCustomer"), api.CustomerChange{Identity: []byte(person)})).ID
		},
		"policy": func() string {
			return Must(s.AddPolicy(ctx, api.Policy{Kind: api.PolicyPurpose, Above: tap.Money{Amount: "2000", Currency: "USD"}})).ID
		},
		"askingWhoPays": func() string {
			const payer = "did:example:payer"
			person := `{"legalPerson": {"name": {"nameIdentifier": [{"legalPersonName": "Kiln Ltd", "legalPersonNameIdentifierType": "LEGL"}]}}}`
			Must(s.SetCustomer(ctx, payer, api.CustomerChange{Identity: []byte(person)}))
			wallet := s.Wallet(s.Node)
			terms := api.TransactionTerms{Asset: world.Asset, Amount: "1", Originator: payer}
			id := Must(s.SendTransaction(ctx, api.TransactionRequest{Peer: wallet.DID, TransactionTerms: terms}, 0)).ID
			policy := tap.Policy{Type: tap.RequirePresentation, PresentationDefinition: "https://a.example"}
			Contains(s.T, wallet.Send(world.ReplyMessage(wallet, tap.KindUpdatePolicies, id, world.Object{"policies": []tap.Policy{policy}})), "202")
			return id
		},
		"deadLetter": func() string { return Must(s.DeadLetters(ctx, api.Paging{})).Items[0].ID },

		"serviceURL": func() string { return s.backend + "/" + s.hide("a URL's credential", rand.Text(), "") },
		"token": func() string {
			id := Must(s.Node.Grant(ctx, api.GrantRequest{Subject: s.peer.DID, Capabilities: []aps.Capability{world.Translate}})).ID
			Eventually(s.T, true, func() bool {
				held := Must(s.peer.Tokens(ctx, api.Paging{})).Items
				return slices.ContainsFunc(held, func(token api.Token) bool { return token.ID == id })
			})
			return id
		},
		"invocation": func() string { return s.World.Invoke(s.Node, s.peer, api.InvocationRequest{}).ID },
		"dispute": func() string {
			request := api.DisputeRequest{Peer: s.peer.DID, Workflow: s.record("authorized"), Type: "non_delivery", Envelopes: true}
			return Must(s.OpenDispute(ctx, request)).ID
		},
		"proposed": func() string {
			ours := Must(s.Dispute(ctx, s.record("dispute")))
			theirs := s.awaitDispute(s.peer, func(d api.Dispute) bool { return d.Workflow == ours.Workflow })
			Must(s.peer.ProposeTerms(ctx, theirs, private))
			return s.awaitDispute(s.Node, func(d api.Dispute) bool { return d.ID == ours.ID && d.Proposals != nil })
		},
		"escalated": func() string {
			return s.awaitDispute(s.Node, func(d api.Dispute) bool { return d.State == api.DisputeAdjudication })
		},

		"unknown": func() string { return s.Stranger(s.Node).DID },
		"known":   func() string { return Must(s.TrustPeer(ctx, s.Stranger(s.Node).DID, aps.Read)).DID },
		"blocked": func() string { return Must(s.BlockPeer(ctx, s.record("known"), api.PeerBlock{})).DID },
		"shaken":  func() string { return s.Agent(s.Node, aps.Read).DID },
		"attestation": func() string {
			return Must(s.IssueAttestation(ctx, api.AttestationRequest{Subject: s.record("known"), For: aps.Read})).Hash
		},
		"peersAttestation": func() string {
			return string(Must(s.peer.IssueAttestation(ctx, api.AttestationRequest{Subject: s.record("known"), For: aps.Read})).Document)
		},

		"agent": func() string {
			agent := s.OAuthClient(s.Node, rand.Text(), "read")
			s.hide("an agent's secret", agent.ClientSecret, "")
			s.hide("an agent's key", agent.APIKey, "")
			return agent.ID
		},
		"delegation": func() string {
			var made struct{ ChainID, DelegationToken string }
			body := `{"delegateeAgentId": "` + s.OAuthClient(s.Node, rand.Text(), "read").ID + `", "scopes": ["read"], "ttlSeconds": 86400}`
			token := s.OAuthClient(s.Node, rand.Text(), "read").Token()
			page := world.Fetch(s.T, "POST", s.URL+"/oauth2/token/delegate", body, "Authorization", "Bearer "+token)
			OK(s.T, json.Unmarshal([]byte(page.Body), &made))
			s.hide("a delegation's token", made.DelegationToken, "")
			return made.ChainID
		},
		"webhook": func() string {
			webhook := Must(s.AddWebhook(ctx, api.Webhook{URL: s.record("serviceURL"), Types: []string{"node.restored"}}))
			s.hide("a webhook's secret", webhook.Secret, "")
			return webhook.ID
		},
		"keyFile": func() string {
			return string(Must(json.Marshal(string(ReadFile(s.T, filepath.Join(s.Config.Home, "wallet.key"))))))
		},
	}
}

func (s *side) record(name string) string {
	create, ok := records(s)[name]
	if !ok {
		s.T.Fatalf("there is no record $%s", name)
	}
	return create()
}

// authorize returns a transfer that both nodes know to be authorized. If none comes, it says what each is waiting for.
func (s *stage) authorize() string {
	ctx := s.T.Context()
	id := Must(s.pair.A.SendTransaction(ctx, world.Transfer(s.pair.Connection, "1"), 20*time.Second)).ID
	Eventually(s.T, "authorized authorized", func() string {
		sent := Must(s.pair.A.Transaction(ctx, id))
		received, _ := s.pair.B.Transaction(ctx, id)
		return strings.TrimSpace(fmt.Sprintln(sent.State, received.State, sent.Delivery, received.Delivery, received.Reason))
	})
	return id
}

// awaitDispute returns the id of a dispute of n's that matches.
func (s *stage) awaitDispute(n *world.Node, matches func(api.Dispute) bool) (id string) {
	Eventually(s.T, true, func() bool {
		list := Must(n.Disputes(s.T.Context(), api.Paging{})).Items
		if i := slices.IndexFunc(list, matches); i >= 0 {
			id = list[i].ID
		}
		return id != ""
	})
	return id
}
