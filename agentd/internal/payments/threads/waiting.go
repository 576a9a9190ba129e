package threads

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/protocols/tap"
)

// mostCounted bounds the records of one state that [Kind.CountWaiting] reads.
const mostCounted = 2000

// CountWaiting counts the undecided threads that are this node's to decide. more is
// set if there were too many to read, so that the count is a lower bound.
func (k Kind) CountWaiting(tx *state.Tx) (count int, more bool) {
	type roleOnly struct {
		Role api.Role `json:"role"`
	}
	for _, open := range []tap.State{tap.Requested, tap.PendingAuthorization, tap.Pending} {
		inState := state.Prefix(string(open))
		keys := k.ByState().Keys(tx, inState, mostCounted+1)
		if len(keys) > mostCounted {
			keys, more = keys[:mostCounted], true
		}
		for _, key := range keys {
			record, _ := state.Table[roleOnly](k.table()).Get(tx, key[len(inState.Prefix):])
			if record.Role == api.Authorizer {
				count++
			}
		}
	}
	return count, more
}
