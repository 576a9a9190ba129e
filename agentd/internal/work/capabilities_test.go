package work_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func usd(amount string) (c aps.Cost) {
	c.Amount.Decimal, c.Currency = decimal.RequireFromString(amount), "USD"
	return c
}

func TestLimitsCountAtomicallyAcrossAChain(t *testing.T) {
	for name, limit := range map[string]api.GrantRequest{"calls": {MaxInvocations: 5}, "tokens": {MaxTokens: 55}, "cost": {MaxCost: usd("0.55")}} {
		t.Run(name, func(t *testing.T) {
			w := world.New(t)
			owner, holder, child := w.Three()
			service := w.Serve(owner, api.Service{Price: usd("0.10"), MaxTokens: 10})
			limit.Redelegation = true
			w.Grant(holder, child, api.GrantRequest{Parent: w.Grant(owner, holder, limit).ID})
			var wg sync.WaitGroup
			var done, denied atomic.Int32
			for _, caller := range slices.Repeat([]*world.Node{holder, child}, 8) {
				wg.Go(func() {
					if result := w.Invoke(caller, owner, api.InvocationRequest{Input: []byte("hi")}); string(result.Output) == "HI" {
						done.Add(1)
					} else if strings.Contains(result.Reason, "A2A-003") {
						denied.Add(1)
					}
				})
			}
			wg.Wait()
			Equal(t, fmt.Sprint(done.Load(), denied.Load(), len(service.Calls())), "5 11 5")
		})
	}
}

func TestTheWholeChainIsCheckedAtEveryUse(t *testing.T) {
	w := world.New(t)
	owner, holder, child := w.Three()
	ctx := t.Context()
	Contains(t, Err(owner.Grant(ctx, api.GrantRequest{Subject: holder.DID, Capabilities: []aps.Capability{world.Translate}})), "does not have")
	w.Serve(owner, api.Service{})
	use := func() string { return w.Invoke(child, owner, api.InvocationRequest{}).Reason }
	Contains(t, Err(holder.Grant(ctx, api.GrantRequest{Subject: child.DID, Parent: w.Grant(owner, holder, api.GrantRequest{}).ID})), "may not be redelegated")
	root := w.Grant(owner, holder, api.GrantRequest{Redelegation: true})
	Contains(t, Err(holder.Grant(ctx, api.GrantRequest{Subject: child.DID, Parent: root.ID, Capabilities: []aps.Capability{"api:invoke:*"}})), "parent lacks")
	w.Grant(holder, child, api.GrantRequest{Parent: root.ID})
	Equal(t, use(), "")

	Must(owner.Withdraw(ctx, "api:invoke:*"))
	Contains(t, use(), "A2A-003", "no longer has")
	w.Serve(owner, api.Service{})
	Must(owner.TrustPeer(ctx, holder.DID, aps.Invoke))
	Contains(t, use(), "A2A-003", "no longer trusted")
	Contains(t, Err(owner.Grant(ctx, api.GrantRequest{Subject: holder.DID, Capabilities: []aps.Capability{world.Translate}})), "A2A-002")
	Must(owner.TrustPeer(ctx, holder.DID, aps.Delegate))
	Equal(t, use(), "")
	Must(owner.RevokeToken(ctx, root.ID))
	Contains(t, use(), "A2A-008")
}

func TestTokensEndWithTheirTimeSessionAndWorkflow(t *testing.T) {
	w := world.New(t)
	owner, holder, _ := w.Three()
	w.Serve(owner, api.Service{})
	use := func(token api.Token, workflow string) string {
		return w.Invoke(holder, owner, api.InvocationRequest{Token: token.ID, Workflow: workflow}).Reason
	}
	scoped := w.Grant(owner, holder, api.GrantRequest{Workflow: "one"})
	session := w.Grant(owner, holder, api.GrantRequest{Session: true})
	Equal(t, use(scoped, "one")+use(session, ""), "")
	Contains(t, use(scoped, "two"), "another workflow")
	w.Quiet(owner, holder)
	w.Advance(time.Hour)
	Contains(t, use(session, ""), "A2A-003")
	w.Advance(world.Day)
	Contains(t, use(scoped, "one"), "expired")
}

func TestARedeliveredCallRunsOnce(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	service := w.Serve(n, api.Service{})
	a, invocation := w.Granted(n)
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
	keys := service.Calls()
	Equal(t, len(keys) == 2 && keys[0] == keys[1] && keys[0] != "", true)
}

func TestReceiptsFanOutAndIn(t *testing.T) {
	w := world.New(t)
	caller, left, right := w.Three()
	for _, owner := range []*world.Node{left, right} {
		w.Serve(owner, api.Service{Price: usd("0.42")})
		w.Grant(owner, caller, api.GrantRequest{})
	}
	first := w.Invoke(caller, left, api.InvocationRequest{Input: []byte("text")})
	one, two := w.Invoke(caller, left, api.InvocationRequest{Parents: []string{first.ID}}), w.Invoke(caller, right, api.InvocationRequest{Parents: []string{first.ID}})
	last := w.Invoke(caller, right, api.InvocationRequest{Parents: []string{one.ID, two.ID}})
	Equal(t, strings.Count(string(last.Output), "TEXT"), 2)
	Contains(t, string(last.Receipt), `"sequence":3`, `"parent_receipt_ids":[`, `"amount":0.42`, `"tokens_consumed":10`)

	w.Quiet(caller, left, right)
	w.Advance(100 * world.Day)
	workflow := Must(caller.Workflow(t.Context(), first.Workflow))
	Equal(t, len(workflow.Receipts), 4)
	OK(t, workflow.Verify(w.Documents))
	Equal(t, len(Must(right.Workflow(t.Context(), first.Workflow)).Receipts), 2)
}

func TestDecisionsHaveReceipts(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	for amount, action := range map[tap.Amount]string{"1": aps.ActionAuthorize, "101": aps.ActionReject} {
		id := p.Transfer(amount).ID
		w.Quiet(p.B)
		theirs, own := Must(p.A.Workflow(t.Context(), id)), Must(p.B.Workflow(t.Context(), id))
		OK(t, theirs.Verify(w.Documents))
		Equal(t, theirs.Receipts[0].Hash(), own.Receipts[0].Hash())
		Equal(t, theirs.Receipts[0].Claims.Action+theirs.Receipts[0].Claims.Agent, action+p.B.DID)
	}
}
