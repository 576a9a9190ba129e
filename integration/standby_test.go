package integration

import (
	"net/http"
	"testing"

	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAFailoverLosesNothingThatWasTold(t *testing.T) {
	heavy(t)
	t.Parallel()
	primary, standby := pgtest.Pair(t)
	a, b := steady(t, "a", "--carriers", "http"), home(t, "b")
	balancer, err := harness.Replicas(t.Context(), primary.URL, []*harness.Node{b.Node}, "--carriers", "http")
	OK(t, err)
	t.Cleanup(balancer.Close)
	connection := connect(a, b, "1000000")
	l := startLoad(t, connection, 4, 1_000_000, a)
	Eventually(t, true, func() bool { return len(transactionsOf(b)) >= 10 })

	standby.Crash()
	Eventually(t, true, func() bool { return primary.Count(t, pgtest.Waiting) > 0 })
	Eventually(t, http.StatusServiceUnavailable, func() int { return status(b.AdminURL + "/readyz") })
	Equal(t, status(b.AdminURL+"/healthz"), http.StatusOK)
	// The node has given up on its commit once it waits for that commit's lock.
	Eventually(t, true, func() bool { return primary.Count(t, "pg_locks WHERE NOT granted AND locktype = 'relation'") > 0 })
	Contains(t, b.run("connection", "show", connection), "exit 1", "the store is unavailable")
	l.stop.Store(true)

	// What the peer had been told it would not send again, so a loss would leave the two apart.
	OK(t, standby.Replace(t.Context(), primary))
	Eventually(t, http.StatusOK, func() int { return status(b.AdminURL + "/readyz") })
	l.finish(a, b, 1_000_000)
}
