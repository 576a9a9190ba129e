package webhooks

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

type gauges struct{ lag prometheus.Gauge }

// Gauges adds the webhooks' gauge to m.
func Gauges(m *metrics.Metrics) metrics.Source {
	return gauges{m.Gauge("agentd_webhook_lag_events", "How far the slowest webhook is behind the log.")}
}

func (g gauges) Measure(tx *state.Tx) {
	last := events.Last(tx).Seq
	var lag uint64
	for _, r := range state.Scan(tx, table, state.All()) {
		lag = max(lag, last-r.Delivered)
	}
	if tx.Check(nil) {
		g.lag.Set(float64(lag))
	}
}

// CountFailing counts the webhooks whose last attempt failed.
func CountFailing(tx *state.Tx) (failing int) {
	for _, r := range state.Scan(tx, table, state.All()) {
		if r.Failures > 0 {
			failing++
		}
	}
	return failing
}
