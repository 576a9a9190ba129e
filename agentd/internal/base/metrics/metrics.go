// Package metrics counts what a node does, for Prometheus. Every label takes
// its values from this program's own lists, never from a peer or a caller.
package metrics

import (
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// Metrics are those of one node.
type Metrics struct {
	promauto.Factory
	registry *prometheus.Registry

	Received, Delivered         prometheus.Counter
	Refusals, events, decisions *prometheus.CounterVec
	Handling, commits           prometheus.Histogram
	Requests                    *prometheus.HistogramVec
}

// New returns metrics at zero.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.Factory = promauto.With(m.registry)
	latency := func(name, help string) prometheus.HistogramOpts {
		return prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.0005, 3, 10)}
	}

	messages := m.Counter("agentd_messages_total", "Messages taken in, and delivered.", "direction")
	m.Received, m.Delivered = messages.WithLabelValues("in"), messages.WithLabelValues("out")
	m.Refusals = m.Counter("agentd_refusals_total", "Messages that this node refused.", "code")
	m.events = m.Counter("agentd_events_total", "Events appended to the log.", "type")
	m.decisions = m.Counter("agentd_decisions_total", "This node's decisions on peers' requests.", "kind", "outcome")
	m.Handling = m.NewHistogram(latency("agentd_message_seconds", "From an unpacked message to its commit."))
	m.commits = m.NewHistogram(latency("agentd_commit_seconds", "From asking for a write to its being on disk."))
	m.Requests = m.NewHistogramVec(latency("agentd_api_seconds", "Admin API requests, with any wait that they ask for."), []string{"route"})
	return m
}

// Counter adds a counter.
func (m *Metrics) Counter(name, help string, labels ...string) *prometheus.CounterVec {
	return m.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
}

// Gauge adds a gauge.
func (m *Metrics) Gauge(name, help string) prometheus.Gauge {
	return m.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
}

// A Source sets its own gauges from the store, whenever the metrics are read.
// The outbox and the webhooks each have one.
type Source interface {
	Measure(tx *state.Tx)
}

// Committed implements [state.Observer].
func (m *Metrics) Committed(took time.Duration, appended []api.Event) {
	m.commits.Observe(took.Seconds())
	for _, event := range appended {
		m.events.WithLabelValues(event.Type).Inc()
		if kind, outcome, _ := strings.Cut(event.Type, "."); event.Data["role"] == string(api.Authorizer) && (outcome == "authorized" || outcome == "rejected") {
			m.decisions.WithLabelValues(kind, outcome).Inc()
		}
	}
}

// Handler serves the metrics. While the store is away, its gauges keep their last values.
func (m *Metrics) Handler(db *state.DB, sources ...Source) http.Handler {
	serve := promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{DisableCompression: true})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = db.View(r.Context(), func(tx *state.Tx) error {
			for _, source := range sources {
				source.Measure(tx)
			}
			return nil
		})
		serve.ServeHTTP(w, r)
	})
}
