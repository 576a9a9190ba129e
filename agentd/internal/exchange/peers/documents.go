package peers

import (
	"context"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm/did"
)

// TopicDocuments is notified when a pinned document changes.
const TopicDocuments = "documents"

const pinned state.Table[*did.Document] = "peer_documents"

// Pin makes doc the document of a DID, whatever its method. Nil unpins it.
func Pin(tx *state.Tx, peerDID string, doc *did.Document) {
	if doc == nil {
		pinned.Delete(tx, state.Hash(peerDID))
	} else {
		pinned.Put(tx, state.Hash(peerDID), doc)
	}
	tx.Notify(TopicDocuments)
}

// Pinned returns the document that the operator pinned for a DID, or nil. A
// short did:peer:4 gets the document of the long form that its record holds.
func Pinned(ctx context.Context, db *state.DB, id string) (*did.Document, error) {
	var long string
	doc, err := state.Read(ctx, db, func(tx *state.Tx) (*did.Document, error) {
		if strings.HasPrefix(id, "did:peer:4") && did.Canonical(id) == id {
			long = DIDOf(tx, IDOf(tx, id))
		}
		doc, _ := pinned.Get(tx, state.Hash(id))
		return doc, nil
	})
	if doc != nil || err != nil || !strings.HasPrefix(long, id+":") {
		return doc, err
	}
	offline := did.NewCache(did.Options{MaxDID: len(long)})
	if _, err := offline.Resolve(ctx, long); err != nil {
		return nil, err
	}
	return offline.Resolve(ctx, id)
}
