package world

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/aps"
)

// Translate is the capability that the tests grant and invoke.
const Translate aps.Capability = "api:invoke:translate"

// A Backend is a capability's local service. It answers in capitals.
type Backend struct {
	mu   sync.Mutex
	keys []string
}

// Calls returns the idempotency key of each call so far.
func (b *Backend) Calls() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.keys)
}

// Serve has n offer every "api:invoke" capability from a new backend.
func (w World) Serve(n *Node, service api.Service) *Backend {
	b := new(Backend)
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		input := Must(io.ReadAll(r.Body))
		b.mu.Lock()
		defer b.mu.Unlock()
		b.keys = append(b.keys, r.Header.Get("Idempotency-Key"))
		if out.Header().Set("Aps-Tokens-Consumed", "10"); string(input) == "flaky" && len(b.keys) == 1 {
			out.WriteHeader(http.StatusBadGateway)
		}
		fmt.Fprint(out, strings.ToUpper(string(input)))
	}))
	w.T.Cleanup(server.Close)
	service.Capability, service.URL = "api:invoke:*", server.URL
	Must(n.Serve(w.T.Context(), service))
	return b
}

// Grant has one node grant [Translate] to another, and waits for the token's delivery.
func (w World) Grant(from, to *Node, request api.GrantRequest) api.Token {
	request.Subject, request.Capabilities = to.DID, []aps.Capability{Translate}
	token := Must(from.Grant(w.T.Context(), request))
	w.Quiet(from)
	return token
}

// Invoke calls [Translate] and waits for the outcome. A refusal by the caller's own node is the Reason.
func (w World) Invoke(caller, owner *Node, request api.InvocationRequest) api.Invocation {
	request.Peer, request.Capability = owner.DID, Translate
	queued, err := caller.Invoke(w.T.Context(), request)
	if err != nil {
		return api.Invocation{Reason: err.Error()}
	}
	return Must(caller.AwaitInvocation(w.T.Context(), queued.ID))
}

// Granted returns an agent that holds a token of n's, and the call it may make.
func (w World) Granted(n *Node) (*testpeer.Agent, aps.Invocation) {
	a := w.Agent(n, aps.Delegate)
	Must(n.Grant(w.T.Context(), api.GrantRequest{Subject: a.DID, Capabilities: []aps.Capability{Translate}}))
	return a, aps.Invocation{Capability: Translate, Workflow: "w", Inputs: [][]byte{[]byte("flaky")}, Chain: testpeer.Body[aps.Grant](a.Collect()[0]).Chain}
}

// Complaint returns a's signed dispute with its node over the workflow "w".
func (w World) Complaint(a *testpeer.Agent, exhibits aps.Exhibits) aps.Signed[aps.Dispute] {
	return Must(aps.Sign(aps.Dispute{
		Type: "A2A-Dispute", ID: "1", Workflow: "w", Claimant: a.DID, Respondent: a.Node, Kind: "non_delivery", Evidence: exhibits.Listed(""), Timestamp: w.Now(),
	}, a.Secrets[0]))
}
