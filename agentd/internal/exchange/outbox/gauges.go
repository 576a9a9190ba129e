package outbox

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

type gauges struct{ depth, oldest, dead prometheus.Gauge }

// Gauges adds the outbox's gauges to m.
func Gauges(m *metrics.Metrics) metrics.Source {
	return gauges{
		depth:  m.Gauge("agentd_outbox_messages", "Messages that wait to be delivered."),
		oldest: m.Gauge("agentd_outbox_oldest_seconds", "How long the oldest of them has waited."),
		dead:   m.Gauge("agentd_dead_letters", "Messages that were given up on."),
	}
}

func (g gauges) Measure(tx *state.Tx) {
	type dated struct {
		Queued time.Time `json:"queued"`
	}
	var depth int
	var oldest time.Duration
	for _, entry := range state.Scan(tx, state.Table[dated](table), state.All()) {
		depth++
		oldest = max(oldest, tx.Now.Sub(entry.Queued))
	}
	deadLetters := CountDead(tx)
	if tx.Check(nil) {
		g.depth.Set(float64(depth))
		g.oldest.Set(oldest.Seconds())
		g.dead.Set(float64(deadLetters))
	}
}

// CountDead counts the messages that were given up on.
func CountDead(tx *state.Tx) int { return len(dead.Keys(tx, state.All(), -1)) }
