package admin

import (
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/exchange/courier"
)

// Check adds the route that walks the way to a peer.
func (a *API) Check(c *courier.Courier) {
	On(a, Route{"POST /peers/{id}/check", access.Connect, "Check the way to a peer"}, c.Check)
}
