package exchange_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
)

func TestANodeListsHTTPFirst(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	for _, method := range []string{"peer", "web"} {
		n := w.NewNode(method, agentdtest.WithDID(method))
		doc := Must(w.Stranger(n).Resolver.Resolve(ctx, n.DID))
		Equal(t, len(doc.Endpoints()), 2)
		Equal(t, doc.Endpoints()[0].URI, n.Endpoint)
		if method == "peer" {
			Equal(t, doc.KeyAgreement[0].ID, n.DID+"#key-2")
		}
		p := w.Wallet(n)
		Contains(t, p.Ask(p.Message(core.TypePing, world.Object{})), core.TypePingResponse)
	}
}

// A keyNamer gives the fragment of a key, whose purpose is 0 for signing and 1 for agreement.
type keyNamer func(key did.PublicKey, purpose int) string

// olderWallet is a did:peer:2 that knows keys, the node's too, only by the ids that name gives them.
func olderWallet(w world.World, n *world.Node, name keyNamer, services ...did.Endpoint) *testpeer.Peer {
	p := w.Stranger(n)
	signing, agreement := p.Secrets[0].Key.Public, p.Secrets[1].Key.Public
	p.DID = strings.Replace(Must(did.NewPeer2(signing, agreement, services)), ".E", ".A"+signing.Multibase()+".E", 1)
	p.Secrets[0].Key.ID, p.Secrets[1].Key.ID = p.DID+"#"+name(signing, 0), p.DID+"#"+name(agreement, 1)
	renaming := func(ctx context.Context, id string) (*did.Document, error) {
		doc := Must(did.NewCache(did.Options{}).Resolve(ctx, id))
		doc.Authentication[0].ID = id + "#" + name(doc.Authentication[0].Public, 0)
		doc.KeyAgreement[0].ID = id + "#" + name(doc.KeyAgreement[0].Public, 1)
		return doc, nil
	}
	p.Packer = didcomm.NewPacker(didcomm.Config{
		Secrets: func() []didcomm.Secret { return p.Secrets }, Resolver: did.NewCache(did.Options{Pinned: renaming}),
	})
	return p
}

func byEncoding(key did.PublicKey, _ int) string { return key.Multibase()[1:] }

func TestAnOlderWalletIsAnsweredInItsOwnKeyIDs(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B", agentdtest.WithDID("peer"))
	var wallets []*testpeer.Peer
	for _, name := range []keyNamer{
		byEncoding,
		func(key did.PublicKey, _ int) string { return key.Multibase() },
		func(key did.PublicKey, _ int) string { return key.Multibase()[1:9] },
		func(_ did.PublicKey, purpose int) string { return fmt.Sprint("key-", purpose+1) },
		func(did.PublicKey, int) string { return "key-1" },
	} {
		p := olderWallet(w, n, name)
		Contains(t, p.Ask(p.Message(core.TypePing, world.Object{})), "401", core.TypeProblem)
		Must(n.SetPeer(ctx, p.DID, api.PeerSettings{Plain: new(true)}))
		Contains(t, p.Ask(p.Message(core.TypePing, world.Object{})), core.TypePingResponse)
		wallets = append(wallets, p)
	}

	// A signature alone shows the naming, too.
	signer := olderWallet(w, n, byEncoding)
	Must(n.SetPeer(ctx, signer.DID, api.PeerSettings{Plain: new(true), Dialect: new(didcomm.Standard)}))
	signer.Dialect = didcomm.Signed
	Contains(t, signer.Ask(signer.Message(core.TypePing, world.Object{})), core.TypePingResponse)

	n.Stop()
	n.Start()
	for _, p := range wallets {
		url, arrived := p.Listen()
		Must(n.SetPeer(ctx, p.DID, api.PeerSettings{URL: &url}))
		Must(n.SendText(ctx, api.Text{Peer: p.DID, Content: "hello"}))
		Equal(t, p.Open(<-arrived).Message.Type, core.TypeBasicMessage)
	}
}

func TestARoutingKeyKeepsItsSpelling(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	mediator := olderWallet(w, n, byEncoding)
	url, arrived := mediator.Listen()
	p := olderWallet(w, n, byEncoding, did.Endpoint{URI: url, RoutingKeys: []string{mediator.Secrets[1].Key.ID}})
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{Plain: new(true)}))
	Must(n.SendText(ctx, api.Text{Peer: p.DID, Content: "hello"}))
	Equal(t, Must(mediator.Packer.Unpack(ctx, <-arrived)).Message.Type, didcomm.TypeForward)
}

func TestOnlyTheSendersAuthcryptStandsInForTo(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	p := w.Wallet(n)
	pack := func(options didcomm.PackOptions) []byte {
		m := p.Message(core.TypePing, world.Object{})
		m.To, m.ReturnRoute, options.To = nil, "all", n.DID
		return Must(p.Packer.Pack(ctx, m, options))
	}
	for _, dialect := range []didcomm.Dialect{didcomm.Standard, didcomm.Veramo, didcomm.Aries} {
		Contains(t, p.Post(pack(didcomm.PackOptions{Dialect: dialect})), core.TypePingResponse)
	}
	Contains(t, p.Post(pack(didcomm.PackOptions{Encryption: didcomm.AuthcryptHidden})), core.TypePingResponse)

	signed := pack(didcomm.PackOptions{Sign: true})
	passedOn := Must(testpeer.Encrypt(signed, Must(p.Resolver.Resolve(ctx, n.DID)).KeyAgreement[0]))
	for _, envelope := range [][]byte{signed, passedOn} {
		Contains(t, p.Post(envelope), "400", `"to"`)
	}

	m := p.Message(core.TypePing, world.Object{})
	m.To = []string{p.DID}
	Contains(t, p.Post(Must(p.Packer.Pack(ctx, m, didcomm.PackOptions{To: n.DID, Dialect: didcomm.Standard}))), "401", "does not name")
}

func TestOtherVersionsOfAProtocol(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	ask := func(messageType string) testpeer.Response {
		return p.Ask(p.Message("https://didcomm.org/"+messageType, world.Object{}))
	}
	Contains(t, ask("trust-ping/2.1/ping"), core.TypePingResponse)
	Contains(t, ask("trust_ping/2.0/Ping"), core.TypePingResponse)
	Contains(t, ask("discover-features/2.3/queries"), core.TypeDisclose)
	Contains(t, ask("messagepickup/3.1/status-request"), core.TypeStatus)
	Contains(t, ask("trust-ping/3.0/ping"), core.TypeProblem, "e.p.msg.unsupported", "https://didcomm.org/trust-ping/2.0")
	Equal(t, ask("report-problem/3.0/problem-report").String(), "202 ")
}

func TestAddingAPeerWarnsOfADIDThatCannotBeUsed(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	warnings := func(id string, settings api.PeerSettings) string {
		peer := Must(n.SetPeer(ctx, id, settings))
		Equal(t, Must(n.Peer(ctx, id)).DID, id)
		return strings.Join(peer.Warnings, "\n")
	}
	Equal(t, warnings(w.Stranger(n).DID, api.PeerSettings{}), "")
	Contains(t, warnings("did:example:a", api.PeerSettings{}), "cannot resolve", "--did-doc")
	doc := world.Become(w.Stranger(n), "did:example:a")
	Equal(t, warnings(doc.ID, api.PeerSettings{Document: Must(json.Marshal(doc))}), "")
	doc.KeyAgreement = nil
	Contains(t, warnings(doc.ID, api.PeerSettings{Document: Must(json.Marshal(doc))}), "keyAgreement")

	// A did:web that is added before it is online works as soon as it is.
	web := w.NewNode("W", agentdtest.WithDID("web"))
	web.Stop()
	Equal(t, warnings(web.DID, api.PeerSettings{}), "")
	Contains(t, warnings(web.DID, api.PeerSettings{Fetch: true}), "cannot fetch")
	web.Start()
	Must(n.Resolve(ctx, web.DID))
	Equal(t, warnings(web.DID, api.PeerSettings{Fetch: true}), "")

	// A secp256k1 did:key signs, and has no key to encrypt to.
	p := w.Stranger(n)
	p.Secrets = []didcomm.Secret{Must(didcomm.GenerateSecret(did.Secp256k1))}
	p.DID, p.Dialect = did.NewKey(p.Secrets[0].Key.Public), didcomm.Signed
	Contains(t, warnings(p.DID, api.PeerSettings{Plain: new(true)}), "--dialect signed")
	Equal(t, warnings(p.DID, api.PeerSettings{Dialect: &p.Dialect}), "")
	Contains(t, p.Ask(p.Message(core.TypePing, world.Object{})), core.TypePingResponse)
}
