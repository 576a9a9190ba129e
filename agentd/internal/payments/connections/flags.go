package connections

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// ClearFlags records that a person has dealt with a connection's flags, as a thread's ClearFlags does.
func (s *Service) ClearFlags(ctx context.Context, id, seen string) (api.Connection, error) {
	return s.change(ctx, id, func(tx *state.Tx, c *Connection) error { return c.Common().ClearFlags(tx, seen) })
}
