// Delegation has three organizations work along a chain. A translator lets an
// agency use its service, the agency passes part of that right to a publisher,
// and the publisher verifies the receipts with no help from either.
package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/examples/internal/program"
	"github.com/peeragent/agentd/protocols/aps"
)

func main() {
	t, ctx := new(program.T), context.Background()
	defer t.Done()
	network := agentdtest.NewNetwork(t)
	translator, agency, publisher := network.Node("Translator"), network.Node("Agency"), network.Node("Publisher")
	network.Trust(translator, agency, aps.Delegate)
	network.Trust(agency, publisher, aps.Delegate)
	network.Trust(translator, publisher, aps.Delegate)

	service := httptest.NewServer(http.HandlerFunc(shout))
	defer service.Close()
	program.Must(translator.Serve(ctx, api.Service{Capability: "api:invoke:*", URL: service.URL}))

	root := program.Must(translator.Grant(ctx, api.GrantRequest{
		Subject: agency.DID, Capabilities: []aps.Capability{"api:invoke:*"}, MaxInvocations: 100, Redelegation: true,
	}))
	awaitToken(ctx, agency)
	program.Must(agency.Grant(ctx, api.GrantRequest{
		Parent: root.ID, Subject: publisher.DID, Capabilities: []aps.Capability{"api:invoke:translate"}, MaxInvocations: 2,
	}))
	awaitToken(ctx, publisher)

	call := func(request api.InvocationRequest) api.Invocation {
		request.Peer, request.Capability = translator.DID, "api:invoke:translate"
		return program.Must(publisher.AwaitInvocation(ctx, program.Must(publisher.Invoke(ctx, request)).ID))
	}
	first := call(api.InvocationRequest{Input: []byte("good morning")})
	second := call(api.InvocationRequest{Parents: []string{first.ID}})
	fmt.Printf("%s\n%s\nthe third call: %s\n", first.Output, second.Output, call(api.InvocationRequest{}).State)

	workflow, offline := program.Must(publisher.Workflow(ctx, first.Workflow)), did.NewCache(did.Options{})
	err := workflow.Verify(func(id string) (*did.Document, error) { return offline.Resolve(ctx, id) })
	fmt.Printf("%d receipts under %d tokens, verified: %t\n", len(workflow.Receipts), len(workflow.Tokens), err == nil)
}

// shout stands for the translator's own service.
func shout(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain")
	_, _ = w.Write(append(bytes.ToUpper(program.Must(io.ReadAll(r.Body))), '!'))
}

func awaitToken(ctx context.Context, n *agentdtest.Node) {
	for len(program.Must(n.Tokens(ctx, api.Paging{})).Items) == 0 {
		time.Sleep(5 * time.Millisecond)
	}
}
