// Backend is a business's own system, driven by webhooks. It approves the
// connections of its customers, and reviews the transfers that wait for it.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/examples/internal/program"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

type backend struct {
	node     *client.Client
	verifier *standardwebhooks.Webhook
}

func (b *backend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var delivery api.Delivery
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
	if err != nil || b.verifier.Verify(body, r.Header) != nil || json.Unmarshal(body, &delivery) != nil {
		http.Error(w, "not from the node", http.StatusUnauthorized)
		return
	}
	// A conflict means that it was decided already, as when an event comes twice.
	// Any other failure must not be answered with 2xx, so that the event comes again.
	err = b.decide(r.Context(), delivery.Data)
	if refusal, ok := errors.AsType[*api.Error](err); err != nil && (!ok || refusal.Status != http.StatusConflict) {
		http.Error(w, "try again", http.StatusServiceUnavailable)
	}
}

func (b *backend) decide(ctx context.Context, event api.Event) error {
	if event.Data["role"] != string(api.Authorizer) {
		return nil
	}
	if event.Type == "connection.requested" {
		c, err := b.node.Connection(ctx, event.Subject)
		if err == nil && c.Principal.ID == agentdtest.Customer {
			_, err = b.node.ApproveConnection(ctx, c.ID, api.ConnectionApproval{ReviewAbove: "100"})
		} else if err == nil {
			_, err = b.node.RejectConnection(ctx, c.ID, "there is no such customer")
		}
		return err
	}
	t, err := b.node.Transaction(ctx, event.Subject)
	if err == nil && t.Connection != "" && t.Beneficiary.ID == "did:example:landlord" {
		_, err = b.node.ApproveTransaction(ctx, t.ID, api.TransactionApproval{})
	} else if err == nil {
		_, err = b.node.RejectTransaction(ctx, t.ID, "large transfers go only to known payees")
	}
	return err
}

func main() {
	t, ctx := new(program.T), context.Background()
	defer t.Done()
	network := agentdtest.NewNetwork(t)
	spender, bank := network.Node("Spender"), network.Node("Bank")
	network.Trust(spender, bank, aps.Transact)
	program.Must(bank.SetRate(ctx, api.Rate{Asset: string(agentdtest.Asset), Currency: "USD", Price: "1"}))

	b := new(backend)
	server := httptest.NewUnstartedServer(b)
	defer server.Close()
	hook := program.Must(bank.AddWebhook(ctx, api.Webhook{URL: "http://" + server.Listener.Addr().String(), Types: []string{"connection.requested", "transaction.pending"}}))
	key := program.Must(bank.CreateAPIKey(ctx, api.Key{Name: "backend", Scopes: []string{"read", "decide"}}))
	b.node, b.verifier = client.New(bank.AdminURL, key.Key), program.Must(standardwebhooks.NewWebhook(hook.Secret))
	defer b.node.Close()
	server.Start()

	asked := program.Must(spender.RequestConnection(ctx, api.ConnectionRequest{Peer: bank.DID, ConnectionTerms: api.ConnectionTerms{
		For: agentdtest.Customer, Constraints: tap.Constraints{Limits: tap.Limits{PerDay: "1000", Currency: "USD"}},
	}}))
	fmt.Println("the connection:", program.Must(spender.AwaitConnection(ctx, asked.ID)).State)
	pair := agentdtest.Pair{Network: network, A: spender, B: bank, Connection: asked.ID}
	for _, payee := range []string{"did:example:landlord", "did:example:stranger"} {
		sent := pair.Send(api.TransactionTerms{Asset: agentdtest.Asset, Amount: "400", Beneficiary: payee})
		history := program.Must(bank.Transaction(ctx, sent.ID)).History
		fmt.Printf("400 to %s: %s by %s\n", payee, sent.State, history[len(history)-1].By)
	}
}
