// Orchestrator lets a worker send transfers on one connection for ten minutes,
// and then takes that back.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/oauth2/clientcredentials"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/examples/internal/program"
	"github.com/peeragent/agentd/protocols/tap"
)

func main() {
	t, ctx := new(program.T), context.Background()
	defer t.Done()
	pair := agentdtest.NewPair(t, tap.Constraints{Limits: tap.Limits{PerDay: "250", Currency: "USD"}})
	node, other := pair.A, pair.Connect(pair.A, pair.B, tap.Constraints{})
	boss := program.Must(node.AddAgent(ctx, api.Agent{Name: "orchestrator", Scopes: []string{"tx:send"}}))
	hand := program.Must(node.AddAgent(ctx, api.Agent{Name: "worker", Scopes: []string{"read"}}))
	orchestrator := (&clientcredentials.Config{ClientID: boss.ClientID, ClientSecret: boss.ClientSecret, TokenURL: node.URL + "/oauth2/token"}).Client(ctx)

	var delegation struct {
		Token string `json:"delegationToken"`
		Chain string `json:"chainId"`
	}
	terms := fmt.Sprintf(`{"delegateeAgentId": %q, "scopes": ["tx:send:%s"], "ttlSeconds": 600}`, hand.ID, pair.Connection)
	if err := json.Unmarshal(call(ctx, orchestrator, http.MethodPost, node.URL+"/oauth2/token/delegate", terms), &delegation); err != nil {
		panic(err)
	}

	worker := client.New(node.AdminURL, delegation.Token)
	defer worker.Close()
	send := func(what, connection string) {
		sent, err := worker.SendTransaction(ctx, api.TransactionRequest{
			Connection: connection, TransactionTerms: api.TransactionTerms{Asset: agentdtest.Asset, Amount: "10"},
		}, 20*time.Second)
		if refusal, ok := errors.AsType[*api.Error](err); ok {
			fmt.Println(what+":", refusal.Code)
		} else {
			fmt.Println(what+":", program.Must(sent, err).State)
		}
	}
	send("on its connection", pair.Connection)
	send("on another", other)
	call(ctx, orchestrator, http.MethodDelete, node.URL+"/oauth2/token/delegate/"+delegation.Chain, "")
	send("after the revocation", pair.Connection)
}

func call(ctx context.Context, c *http.Client, method, url, body string) []byte {
	response, err := c.Do(program.Must(http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))))
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	return program.Must(io.ReadAll(response.Body))
}
