package peers

import (
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// Anyone can make a DID and shake hands, so the records of strangers are a
// queue of bounded length.
const (
	strangers     state.Table[string] = "peers_strangers"
	strangerCount state.Counter       = "counts"
	countKey                          = "strangers"
)

// Meet returns the record for a DID, making a stranger's if there is none.
// Past limit strangers, the oldest is forgotten.
func Meet(tx *state.Tx, peerDID string, limit int) Peer {
	if peer, ok := Find(tx, peerDID); ok {
		return peer
	}
	if strangerCount.Add(tx, countKey, 1) > limit {
		id, _ := strangers.Get(tx, strangers.Index().First(tx, state.All()))
		if oldest, ok := Peek(tx, id); ok {
			evict(tx, oldest)
		}
	}
	peer := Peer{ID: IDOf(tx, peerDID), DID: peerDID, Stranger: state.NewID()}
	strangers.Put(tx, peer.Stranger, peer.ID)
	table.Put(tx, peer.ID, peer)
	return peer
}

func leaveQueue(tx *state.Tx, peer Peer) {
	strangers.Delete(tx, peer.Stranger)
	strangerCount.Add(tx, countKey, -1)
}

func evict(tx *state.Tx, peer Peer) {
	leaveQueue(tx, peer)
	forget(tx, peer)
}

func forget(tx *state.Tx, peer Peer) {
	for _, link := range peer.Line {
		moved.Delete(tx, ownID(link.DID))
	}
	dropLabel(tx, peer)
	relist(tx, peer.ID, peer.imitable(), imitable{})
	known.Delete(tx, peer.ID)
	published.Delete(tx, peer.ID)
	table.Delete(tx, peer.ID)
}
