package threads

import (
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// keysOf returns a peer's keys in the index, which it reads whole.
func keysOf(tx *state.Tx, peerID string) (keys []string) {
	for key := range index.Index().Scan(tx, state.All()) {
		if strings.HasSuffix(key, "|"+peerID) {
			keys = append(keys, key)
		}
	}
	return keys
}

// AnyWith reports whether there is a thread with a peer that is open or was ever authorized.
func AnyWith(tx *state.Tx, peerID string) bool {
	return slices.ContainsFunc(keysOf(tx, peerID), func(key string) bool {
		ref, _ := index.Get(tx, key)
		t, _ := ref.Peek(tx)
		return t.State.Undecided() || t.Facts.Authorized || t.Facts.Settled
	})
}

// Move gives the threads of one peer's record to another, which turned out to be the same party.
func (r *Router) Move(tx *state.Tx, fromID, toID string) {
	for _, key := range keysOf(tx, fromID) {
		ref, _ := index.Get(tx, key)
		index.Delete(tx, key)
		record, ok := r.keepers[ref.Kind].Load(tx, ref.ID)
		if !ok {
			continue
		}
		t := record.Common()
		active.Delete(tx, state.Key(fromID, string(t.Kind), t.Active, t.ID))
		t.Active = ""
		t.Bind(tx, toID)
		record.Save(tx)
	}
}
