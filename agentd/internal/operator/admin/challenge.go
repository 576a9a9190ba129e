package admin

import (
	"net/http"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
)

// GetHeaders gives huma the challenge that goes with a handler's refusal.
func (p *problem) GetHeaders() http.Header {
	header := http.Header{}
	if p.Status == http.StatusForbidden {
		header.Set("WWW-Authenticate", fault.InsufficientScope(p.Scope))
	}
	return header
}
