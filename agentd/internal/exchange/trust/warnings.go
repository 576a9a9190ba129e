package trust

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm/did"
)

// lookUpPatience is how long adding a peer waits for its document.
const lookUpPatience = 3 * time.Second

// warnings says what would keep messages from a peer that was just set up.
func (s Peers) warnings(ctx context.Context, peer api.Peer) []string {
	ctx, cancel := context.WithTimeout(ctx, lookUpPatience)
	defer cancel()
	doc, err := s.Documents.Probe(ctx, peer.DID)
	if err != nil {
		return []string{fmt.Sprintf("%v; no message can be exchanged until the DID resolves, "+
			"or you pin its document with --did-doc", err)}
	}
	canEncrypt := slices.ContainsFunc(doc.KeyAgreement, func(key did.Key) bool { return key.Public.Curve().ECDH() != nil })
	if canEncrypt || peer.Unencrypted {
		return nil
	}
	return []string{"nothing can be encrypted to this DID, since its document has no X25519, P-256, P-384 or P-521 key " +
		"under keyAgreement; ask its owner to add one, or send unencrypted with --plain --dialect signed"}
}
