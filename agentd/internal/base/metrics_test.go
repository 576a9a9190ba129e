package base_test

import (
	"regexp"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestMetricsHealthAndReadiness(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	p.Transfer("1")
	p.Transfer("101")
	stranger := w.Stranger(p.B)
	stranger.Send(stranger.Message("https://example.com/hostile-label", world.Object{}))
	w.Quiet(p.A, p.B)
	p.A.Stop()
	Must(p.B.SendText(t.Context(), api.Text{Peer: p.A.DID, Content: "held"}))
	w.Advance(time.Minute)
	_, reader := w.Key(p.B, "prometheus", "read")
	scraped := world.Fetch(t, "GET", p.B.AdminURL+"/metrics", "", "Authorization", reader).Body
	Contains(t, scraped, `agentd_decisions_total{kind="transaction",outcome="authorized"} 1`, `agentd_decisions_total{kind="transaction",outcome="rejected"} 1`,
		`agentd_refusals_total{code="A2A-001"} 1`, "agentd_outbox_messages 1\n", "agentd_outbox_oldest_seconds 6", "agentd_commit_seconds_bucket", `route="POST /messages"`)
	Equal(t, regexp.MustCompile(`did:|hostile|messages_total{direction="\w+"} 0`).FindString(scraped), "")
	for path, status := range map[string]int{"/metrics": 401, "/healthz": 200, "/readyz": 200} {
		Equal(t, world.Fetch(t, "GET", p.B.AdminURL+path, "").Status, status)
	}
}
