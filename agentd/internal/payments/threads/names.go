package threads

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/protocols/tap"
)

func (k Kind) short() state.ShortIndex { return state.ShortIndex(k.table()) }

// FullID returns the id of the record that an operator means by text: its own id, its
// short id or, if only one thread has it, an id from the wire. Peers choose ids, so
// no reading wins over another. Text that stands for nothing is returned as it is.
func (k Kind) FullID(tx *state.Tx, text string) (string, error) {
	if k.table().Has(tx, text) {
		return text, nil
	}
	ids := k.short().Find(tx, text)
	if keys := index.Keys(tx, state.Prefix(state.Part(text)), 2); len(keys) == 1 {
		if ref, _ := index.Get(tx, keys[0]); ref.Kind == k && !slices.Contains(ids, ref.ID) {
			ids = append(ids, ref.ID)
		}
	}
	return state.OneID(string(k), text, ids, func(id string) string {
		t, _ := Ref{k, id}.Peek(tx)
		peer, _ := peers.Peek(tx, t.PeerID)
		with := cmp.Or(peer.Label, peer.DID, "nobody yet")
		return fmt.Sprintf("%s, with %.80s, %s", t.State, with, t.Created.UTC().Format(time.DateTime))
	})
}

// Partner says who the thread's peer is. claims are names that it gave itself in
// the request, beside those in the list of agents.
func (t Thread) Partner(tx *state.Tx, claims ...string) api.PeerBrief {
	return t.partnerAmong(tx, t.Members(), claims)
}

func (t Thread) partnerAmong(tx *state.Tx, members []tap.Member, claims []string) api.PeerBrief {
	peer, ok := peers.Peek(tx, t.PeerID)
	if !ok {
		return api.PeerBrief{}
	}
	for _, member := range members {
		if member.Name != "" && peer.Is(member.ID) {
			claims = append(claims, member.Name)
		}
	}
	return trust.Brief(tx, peer, claims...)
}
