package world

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/aps"
)

// Stranger returns a test peer that n has never met.
func (w World) Stranger(n *Node) *testpeer.Peer { return testpeer.New(w.T, n.DID, n.Endpoint, w.Now) }

// Wallet returns a plain peer of n that has no address.
func (w World) Wallet(n *Node) *testpeer.Peer {
	p := w.Stranger(n)
	Must(n.SetPeer(w.T.Context(), p.DID, api.PeerSettings{Plain: new(true)}))
	Must(n.LimitPeer(w.T.Context(), p.DID, map[aps.Class]int{aps.Transact: 600_000, aps.Read: 600_000}))
	return p
}

// Agent returns an APS peer that n trusts for a class, with a session.
func (w World) Agent(n *Node, class aps.Class) *testpeer.Agent {
	a := w.Stranger(n).Agent()
	Must(n.TrustPeer(w.T.Context(), a.DID, class))
	a.Shake()
	Contains(w.T, testpeer.Text(a.Collect()), aps.TypeTrustAccept)
	return a
}

// Documents resolves a DID as an outsider would.
func (w World) Documents(id string) (*did.Document, error) {
	return did.NewCache(did.Options{}).Resolve(w.T.Context(), id)
}

// Become gives a test peer another DID for the same keys, and returns its document.
func Become(p *testpeer.Peer, id string, services ...did.Endpoint) *did.Document {
	p.DID, p.Secrets[0].Key.ID, p.Secrets[1].Key.ID = id, id+"#"+p.Secrets[0].Key.Public.Multibase(), id+"#"+p.Secrets[1].Key.Public.Multibase()
	doc := &did.Document{
		ID: id, Authentication: []did.Key{p.Secrets[0].Key}, KeyAgreement: []did.Key{p.Secrets[1].Key},
		Services: []did.Service{{ID: id + "#s", Types: []string{did.MessagingService}, Endpoints: services}},
	}
	p.Packer = didcomm.NewPacker(didcomm.Config{Secrets: func() []didcomm.Secret { return p.Secrets }, Resolver: did.NewCache(did.Options{
		Pinned: func(_ context.Context, asked string) (*did.Document, error) {
			return map[string]*did.Document{id: doc}[asked], nil
		},
	})})
	return doc
}

// Pin makes a document's DID a plain peer of n, with that document.
func Pin(t *testing.T, n *Node, doc *did.Document) {
	Must(n.SetPeer(t.Context(), doc.ID, api.PeerSettings{Plain: new(true), Document: Must(json.Marshal(doc))}))
}
