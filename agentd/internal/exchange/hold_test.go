package exchange_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestANodeOnHoldExchangesNothingUntilItResumes(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p, ctx := w.NewPair(world.Limited, carrier), t.Context()
		earlier := p.Transfer("1").ID
		w.Quiet(p.A, p.B)
		p.B.Stop()
		p.B.Config.Hold = true
		p.B.Start()
		p.B.Stop()
		p.B.Config.Hold = false
		p.B.Start()
		Equal(t, Must(p.B.Status(ctx)).Held, true)

		sent := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "10"), 0)).ID
		Must(p.B.CancelTransaction(ctx, earlier, ""))
		heldUp(w, p.A, "not delivered yet")
		heldUp(w, p.B, "agentd resume")
		Equal(t, w.Used(p.B, p.Connection), "0")
		Equal(t, Must(p.A.Transaction(ctx, earlier)).State, tap.Authorized)

		Equal(t, Must(p.B.Resume(ctx)).Held, false)
		w.TxIs(p.A, sent, tap.Authorized)
		w.TxIs(p.A, earlier, tap.Cancelled)
		Equal(t, hasEvent(w, p.B, "node.held") && hasEvent(w, p.B, "node.resumed"), true)
	})
}

func TestANodeOnHoldFetchesAndPublishesNothing(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	var calls atomic.Int32
	site := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { calls.Add(1) }))
	defer site.Close()
	n := w.NewNode("A", world.Config(func(c *agentd.Config) { c.Hold = true }))
	Must(n.TrustIssuer(ctx, api.Issuer{DID: w.Stranger(n).DID, MaxTier: 1, URL: site.URL}))
	_, err := w.Accept(n, site.URL+"/oob?_oobid=1")
	Contains(t, fmt.Sprint(err), "agentd resume")
	w.Advance(world.Day)
	Equal(t, calls.Load(), 0)
	for path, want := range map[string]int{"/aps/revocations": http.StatusServiceUnavailable, "/readyz": http.StatusOK} {
		response, err := site.Client().Do(Must(http.NewRequestWithContext(ctx, http.MethodGet, n.URL+path, nil)))
		OK(t, err)
		response.Body.Close()
		Equal(t, response.StatusCode, want)
	}
	Must(n.Resume(ctx))
	Eventually(t, true, func() bool { return calls.Load() > 0 })
}

func TestAHoldBindsEveryReplica(t *testing.T) {
	Full(t)
	w, ctx := world.New(t), t.Context()
	p := w.Pair(w.NewNode("A"), w.NewNode("B", world.OnPostgreSQL(t)), world.Limited)
	w.Quiet(p.A, p.B)
	second := w.Vacant(p.B.Config.Store)
	Must(agentd.Join(ctx, second.Config, world.KeyFileOf(p.B)))
	second.Config.Hold = true
	second.Start()
	Equal(t, Must(p.B.Status(ctx)).Held, true)
	sent := Must(p.A.SendTransaction(ctx, world.Transfer(p.Connection, "10"), 0)).ID
	heldUp(w, p.A, "not delivered yet")
	Equal(t, w.Used(p.B, p.Connection), "0")
	Must(second.Resume(ctx))
	w.TxIs(p.A, sent, tap.Authorized)
}
