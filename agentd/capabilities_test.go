package agentd_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

const translate aps.Capability = "api:invoke:translate"

// A backend is a capability's local service. It answers in capitals.
type backend struct {
	mu   sync.Mutex
	keys []string
}

func (b *backend) calls() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.keys)
}

func (w world) serve(n *node, service api.Service) *backend {
	b := new(backend)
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
	w.t.Cleanup(server.Close)
	service.Capability, service.URL = "api:invoke:*", server.URL
	Must(n.Serve(w.t.Context(), service))
	return b
}

func (w world) grant(from, to *node, request api.GrantRequest) api.Token {
	request.Subject, request.Capabilities = to.DID, []aps.Capability{translate}
	token := Must(from.Grant(w.t.Context(), request))
	w.quiet(from)
	return token
}

func (w world) invoke(caller, owner *node, request api.InvocationRequest) api.Invocation {
	request.Peer, request.Capability = owner.DID, translate
	queued, err := caller.Invoke(w.t.Context(), request)
	if err != nil {
		return api.Invocation{Reason: err.Error()}
	}
	return Must(caller.AwaitInvocation(w.t.Context(), queued.ID))
}

func (w world) documents(id string) (*did.Document, error) {
	return did.NewCache(did.Options{}).Resolve(w.t.Context(), id)
}

// three returns nodes that all trust each other to delegate.
func (w world) three() (a, b, c *node) {
	a, b, c = w.node("A"), w.node("B"), w.node("C")
	w.Trust(a, b, aps.Delegate)
	w.Trust(b, c, aps.Delegate)
	w.Trust(a, c, aps.Delegate)
	return a, b, c
}

func usd(amount string) (c aps.Cost) {
	c.Amount.Decimal, c.Currency = decimal.RequireFromString(amount), "USD"
	return c
}

func TestLimitsCountAtomicallyAcrossAChain(t *testing.T) {
	for name, limit := range map[string]api.GrantRequest{"calls": {MaxInvocations: 5}, "tokens": {MaxTokens: 55}, "cost": {MaxCost: usd("0.55")}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			owner, holder, child := w.three()
			service := w.serve(owner, api.Service{Price: usd("0.10"), MaxTokens: 10})
			limit.Redelegation = true
			w.grant(holder, child, api.GrantRequest{Parent: w.grant(owner, holder, limit).ID})
			var wg sync.WaitGroup
			var done, denied atomic.Int32
			for _, caller := range slices.Repeat([]*node{holder, child}, 8) {
				wg.Go(func() {
					if result := w.invoke(caller, owner, api.InvocationRequest{Input: []byte("hi")}); string(result.Output) == "HI" {
						done.Add(1)
					} else if strings.Contains(result.Reason, "A2A-003") {
						denied.Add(1)
					}
				})
			}
			wg.Wait()
			Equal(t, fmt.Sprint(done.Load(), denied.Load(), len(service.calls())), "5 11 5")
		})
	}
}

func TestTheWholeChainIsCheckedAtEveryUse(t *testing.T) {
	w := newWorld(t)
	owner, holder, child := w.three()
	ctx := t.Context()
	Contains(t, Err(owner.Grant(ctx, api.GrantRequest{Subject: holder.DID, Capabilities: []aps.Capability{translate}})), "does not have")
	w.serve(owner, api.Service{})
	use := func() string { return w.invoke(child, owner, api.InvocationRequest{}).Reason }
	Contains(t, Err(holder.Grant(ctx, api.GrantRequest{Subject: child.DID, Parent: w.grant(owner, holder, api.GrantRequest{}).ID})), "may not be redelegated")
	root := w.grant(owner, holder, api.GrantRequest{Redelegation: true})
	Contains(t, Err(holder.Grant(ctx, api.GrantRequest{Subject: child.DID, Parent: root.ID, Capabilities: []aps.Capability{"api:invoke:*"}})), "parent lacks")
	w.grant(holder, child, api.GrantRequest{Parent: root.ID})
	Equal(t, use(), "")

	Must(owner.Withdraw(ctx, "api:invoke:*"))
	Contains(t, use(), "A2A-003", "no longer has")
	w.serve(owner, api.Service{})
	Must(owner.TrustPeer(ctx, holder.DID, aps.Invoke))
	Contains(t, use(), "A2A-003", "no longer trusted")
	Contains(t, Err(owner.Grant(ctx, api.GrantRequest{Subject: holder.DID, Capabilities: []aps.Capability{translate}})), "A2A-002")
	Must(owner.TrustPeer(ctx, holder.DID, aps.Delegate))
	Equal(t, use(), "")
	Must(owner.RevokeToken(ctx, root.ID))
	Contains(t, use(), "A2A-008")
}

func TestTokensEndWithTheirTimeSessionAndWorkflow(t *testing.T) {
	w := newWorld(t)
	owner, holder, _ := w.three()
	w.serve(owner, api.Service{})
	use := func(token api.Token, workflow string) string {
		return w.invoke(holder, owner, api.InvocationRequest{Token: token.ID, Workflow: workflow}).Reason
	}
	scoped := w.grant(owner, holder, api.GrantRequest{Workflow: "one"})
	session := w.grant(owner, holder, api.GrantRequest{Session: true})
	Equal(t, use(scoped, "one")+use(session, ""), "")
	Contains(t, use(scoped, "two"), "another workflow")
	w.quiet(owner, holder)
	w.Advance(time.Hour)
	Contains(t, use(session, ""), "A2A-003")
	w.Advance(day)
	Contains(t, use(scoped, "one"), "expired")
}

// granted returns an agent that holds a token of n's, and the call it may make.
func (w world) granted(n *node) (*testpeer.Agent, aps.Invocation) {
	a := w.agent(n, aps.Delegate)
	Must(n.Grant(w.t.Context(), api.GrantRequest{Subject: a.DID, Capabilities: []aps.Capability{translate}}))
	return a, aps.Invocation{Capability: translate, Workflow: "w", Inputs: [][]byte{[]byte("flaky")}, Chain: testpeer.Body[aps.Grant](a.Collect()[0]).Chain}
}

func TestARedeliveredCallRunsOnce(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	service := w.serve(n, api.Service{})
	a, invocation := w.granted(n)
	call := a.Message(aps.TypeInvoke, invocation)
	var answers string
	Eventually(t, true, func() bool {
		answers += a.Do(call)
		return answers != ""
	})
	answers += a.Do(call)
	Equal(t, strings.Count(answers, aps.TypeResult), 1)
	Equal(t, Must(n.Tokens(t.Context(), api.Paging{})).Items[0].Spent.Invocations, 1)
	// The service failed once, and saw the same key again.
	keys := service.calls()
	Equal(t, len(keys) == 2 && keys[0] == keys[1] && keys[0] != "", true)
}

func TestReceiptsFanOutAndIn(t *testing.T) {
	w := newWorld(t)
	caller, left, right := w.three()
	for _, owner := range []*node{left, right} {
		w.serve(owner, api.Service{Price: usd("0.42")})
		w.grant(owner, caller, api.GrantRequest{})
	}
	first := w.invoke(caller, left, api.InvocationRequest{Input: []byte("text")})
	one, two := w.invoke(caller, left, api.InvocationRequest{Parents: []string{first.ID}}), w.invoke(caller, right, api.InvocationRequest{Parents: []string{first.ID}})
	last := w.invoke(caller, right, api.InvocationRequest{Parents: []string{one.ID, two.ID}})
	Equal(t, strings.Count(string(last.Output), "TEXT"), 2)
	Contains(t, string(last.Receipt), `"sequence":3`, `"parent_receipt_ids":[`, `"amount":0.42`, `"tokens_consumed":10`)

	w.quiet(caller, left, right)
	w.Advance(100 * day)
	workflow := Must(caller.Workflow(t.Context(), first.Workflow))
	Equal(t, len(workflow.Receipts), 4)
	OK(t, workflow.Verify(w.documents))
	Equal(t, len(Must(right.Workflow(t.Context(), first.Workflow)).Receipts), 2)
}

func TestDecisionsHaveReceipts(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	for amount, action := range map[tap.Amount]string{"1": aps.ActionAuthorize, "101": aps.ActionReject} {
		id := p.Transfer(amount).ID
		theirs, own := Must(p.A.Workflow(t.Context(), id)), Must(p.B.Workflow(t.Context(), id))
		OK(t, theirs.Verify(w.documents))
		Equal(t, theirs.Receipts[0].Hash(), own.Receipts[0].Hash())
		Equal(t, theirs.Receipts[0].Claims.Action+theirs.Receipts[0].Claims.Agent, action+p.B.DID)
	}
}
