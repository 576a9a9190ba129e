package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/a2a"
)

// A record is what is known so far of a request, for the metrics, the log and a refusal.
type record struct {
	operation, caller string
	call              a2a.Call
}

var outcomes = map[int]string{
	http.StatusBadRequest: "invalid", http.StatusUnauthorized: "unauthorized", http.StatusForbidden: "forbidden", http.StatusNotFound: "unknown_task",
	http.StatusConflict: "replay", http.StatusRequestEntityTooLarge: "too_large", http.StatusBadGateway: "unreachable",
}

// recorded counts each request, and answers and logs those that serve refuses.
func (g *Gateway) recorded(operation string, serve func(http.ResponseWriter, *http.Request, *record) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		noted, outcome := record{operation: operation}, "passed"
		defer func() { g.requests.WithLabelValues(noted.operation, outcome).Inc() }() // A stream that breaks ends in a panic.
		err := serve(w, r, &noted)
		if err == nil {
			return
		}
		refusal := fault.Public(err)
		if outcome = outcomes[refusal.Status]; outcome == "" {
			outcome = "unavailable"
		}
		g.refusals.warn("the gateway refused a request", "operation", noted.operation, "outcome", outcome,
			"caller", noted.caller, "address", g.addressOf(r), "reason", fmt.Sprintf("%.200s", refusal.Error()))
		if errors.Is(err, errUnknownTask) {
			answerError(w, noted.call, taskNotFound, "Task not found")
		} else {
			oauth.Refuse(w, r, err)
		}
	})
}

// A boundedLog writes 20 lines at once and then 10 a minute, so that callers cannot fill a disk.
type boundedLog struct {
	log     *slog.Logger
	now     func() time.Time
	limiter *rate.Limiter
	skipped atomic.Int64
}

func newBoundedLog(log *slog.Logger, now func() time.Time) *boundedLog {
	return &boundedLog{log: log, now: now, limiter: rate.NewLimiter(rate.Every(6*time.Second), 20)}
}

func (b *boundedLog) warn(message string, args ...any) {
	if !b.limiter.AllowN(b.now(), 1) {
		b.skipped.Add(1)
		return
	}
	if skipped := b.skipped.Swap(0); skipped > 0 {
		args = append(args, "not_logged", skipped)
	}
	b.log.Warn(message, args...)
}
