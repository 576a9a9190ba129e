package integration

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/core"
)

func TestThreeReplicasAuthorizeExactlyWhatFits(t *testing.T) {
	heavy(t)
	t.Parallel()
	database := pgtest.Need(t, func() (*pgtest.Cluster, error) { return pgtest.New(t.Context()) })
	t.Cleanup(database.Close)
	replicas := []node{home(t, "b1"), home(t, "b2"), home(t, "b3")}
	// Over HTTP every message may reach another replica.
	balancer, err := harness.Replicas(t.Context(), database.URL, []*harness.Node{replicas[0].Node, replicas[1].Node, replicas[2].Node}, "--carriers", "http")
	OK(t, err)
	t.Cleanup(balancer.Close)
	a, b := steady(t, "a", "--carriers", "http"), replicas[2]
	Equal(t, replicas[0].DID+replicas[1].DID, b.DID+b.DID)
	connection := connect(a, b, "600")
	reaches := func(used int64) {
		for deadline := time.Now().Add(3 * time.Minute); time.Now().Before(deadline); time.Sleep(25 * time.Millisecond) {
			if c, err := b.Connection(t.Context(), connection); err == nil && c.Usage[0].Used.IntPart() >= used {
				return
			}
		}
		t.Fatalf("%d was never used", used)
	}

	l := startLoad(t, connection, 1000, 1000, a)
	reaches(100)
	// The replica that delivers the answers is the one whose loss matters most.
	delivered := func(n node) float64 { return Must(n.Metric(t.Context(), `agentd_messages_total{direction="out"}`)) }
	slices.SortFunc(replicas, func(x, y node) int { return cmp.Compare(delivered(y), delivered(x)) })
	for _, replica := range replicas {
		Eventually(t, true, func() bool { return Must(replica.Metric(t.Context(), `agentd_messages_total{direction="in"}`)) > 0 })
	}
	b = replicas[1]
	replicas[0].Kill()
	reaches(250)

	database.Crash()
	stranger := testpeer.New(t, b.DID, balancer.URL+"/didcomm", time.Now)
	Eventually(t, "503 []", func() string {
		answer := stranger.Send(stranger.Message(core.TypePing, testpeer.Object{}))
		return fmt.Sprint(answer.Status, cmp.Or(answer.Message, new(didcomm.Message)).Ack)
	})
	Equal(t, fmt.Sprint(status(b.AdminURL+"/readyz"), status(b.AdminURL+"/healthz")), "503 200")
	Contains(t, b.run("connection", "show", connection), "exit 1", "the store is unavailable")
	OK(t, database.Start(t.Context()))
	Eventually(t, http.StatusOK, func() int { return status(b.AdminURL + "/readyz") })
	l.finish(a, b, 600)
}

func status(url string) int {
	response, err := http.Get(url)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
