// Travelrule plays two exchanges. A small transfer between their customers passes
// at once, and a large one after the payer's exchange has said who pays.
package main

import (
	"context"
	"fmt"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/examples/internal/program"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

const (
	alice, bob  = "did:example:alice", "did:example:bob"
	bobsAddress = "eip155:1:0x2222222222222222222222222222222222222222"

	// alicesIdentity is a person in IVMS101, the travel rule's data standard.
	alicesIdentity = `{"naturalPerson": {
		"name": {"nameIdentifier": [{"primaryIdentifier": "Example", "secondaryIdentifier": "Alice", "nameIdentifierType": "LEGL"}]},
		"countryOfResidence": "DE"}}`
)

func main() {
	t, ctx := new(program.T), context.Background()
	defer t.Done()
	network := agentdtest.NewNetwork(t)
	north, south := network.Node("North Exchange"), network.Node("South Exchange")
	network.Trust(north, south, aps.Transact)

	// North knows who Alice is, and may tell South when it asks.
	program.Must(north.SetCustomer(ctx, alice, api.CustomerChange{Identity: []byte(alicesIdentity)}))
	program.Must(north.SetPeer(ctx, south.DID, api.PeerSettings{ShareIdentity: new(true)}))

	// South takes deposits for Bob, and above 1,000 USD wants to know who pays.
	program.Must(south.SetCustomer(ctx, bob, api.CustomerChange{
		Name: new("Bob Example"), Addresses: []tap.Address{bobsAddress}, AcceptDeposits: new(true),
	}))
	program.Must(south.SetRate(ctx, api.Rate{Asset: string(agentdtest.Asset), Currency: "USD", Price: "1"}))
	program.Must(south.AddPolicy(ctx, api.Policy{Kind: api.PolicyPresentation, Above: tap.Money{Amount: "1000", Currency: "USD"}}))

	for _, amount := range []tap.Amount{"50", "5000"} {
		terms := api.TransactionTerms{
			Asset: agentdtest.Asset, Amount: amount, Originator: alice, Beneficiary: bob, BeneficiaryName: "Bob Example",
		}
		sent := program.Must(north.SendTransaction(ctx, api.TransactionRequest{Peer: south.DID, TransactionTerms: terms}, 25*time.Second))
		fmt.Printf("%s USDC is %s, to %s\n", amount, sent.State, sent.SettlementAddress)
		for _, step := range sent.History {
			fmt.Println("-", step.What)
		}
	}
}
