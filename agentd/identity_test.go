package agentd_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/core"
)

func TestMainJobWithOtherDIDMethods(t *testing.T) {
	t.Parallel()
	for _, methods := range [][2]string{{"peer", "web"}, {"web", "peer"}} {
		t.Run(methods[0], func(t *testing.T) {
			w, secure := newWorld(t), withTLS(t)
			a, b := w.node("A", agentdtest.WithDID(methods[0]), secure), w.node("B", agentdtest.WithDID(methods[1]), secure)
			Contains(t, a.DID, "did:"+methods[0])
			w.mainJob(a, b)
		})
	}
}

func TestADIDWebUnderAPath(t *testing.T) {
	w := newWorld(t)
	a := w.node("A", agentdtest.WithDID("web"), config(func(c *agentd.Config) {
		c.Listener = Must(net.Listen("tcp", "127.0.0.1:0"))
		c.URL = "http://" + c.Listener.Addr().String() + "/teams/pay"
	}))
	Contains(t, a.DID, ":teams:pay")
	Equal(t, Must(did.ParseDocument([]byte(fetch(t, "GET", a.URL+"/did.json", "").Body))).ID, a.DID)
	w.mainJob(a, w.node("B"))
}

// become gives a test peer another DID for the same keys, and returns its document.
func become(p *testpeer.Peer, id string, services ...did.Endpoint) *did.Document {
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

func pin(t *testing.T, n *node, doc *did.Document) {
	Must(n.SetPeer(t.Context(), doc.ID, api.PeerSettings{Plain: new(true), Document: Must(json.Marshal(doc))}))
}

func TestAPinnedDocument(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	p := w.stranger(n)
	doc := become(p, "did:aps:agent-a")
	Contains(t, p.Ask(p.Message(core.TypePing, object{})), "400", "A2A-006")
	pin(t, n, doc)
	Contains(t, p.Ask(p.Message(core.TypePing, object{})), core.TypePingResponse)

	// A key that the document lists for another use does not authenticate.
	pin(t, n, &did.Document{ID: doc.ID, AssertionMethod: doc.Authentication, KeyAgreement: doc.KeyAgreement})
	Contains(t, p.Ask(p.Message(core.TypePing, object{})), "401", "under authentication")
}

func TestAnUnknownKeyCausesOneRefresh(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	var served atomic.Pointer[did.Document]
	var fetches atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		OK(t, json.NewEncoder(w).Encode(served.Load()))
	}))
	defer server.Close()
	id := did.NewWeb(Must(url.Parse(server.URL)))
	Must(n.SetPeer(t.Context(), id, api.PeerSettings{Plain: new(true)}))
	pingWithNewKeys := func() string {
		p := w.stranger(n)
		served.Store(become(p, id))
		return fmt.Sprint(p.Ask(p.Message(core.TypePing, object{})).Status, " after ", fetches.Load())
	}
	Equal(t, pingWithNewKeys(), "200 after 1")
	Equal(t, pingWithNewKeys(), "200 after 2")
	Equal(t, pingWithNewKeys(), "401 after 2")
	w.Advance(time.Minute)
	Equal(t, pingWithNewKeys(), "200 after 3")
}

func TestAPeerRotatesItsDID(t *testing.T) {
	w := newWorld(t)
	n := w.node("B")
	old, connection := w.connectWallet(n, limited)
	first := transferMessage(old, connection, "100")
	Contains(t, old.Send(first), "202")

	next, thief := w.stranger(n), w.stranger(n)
	token := Must(old.Packer.SignRotation(t.Context(), old.DID, next.DID, w.Now()))
	stolen := transferMessage(thief, connection, "1")
	stolen.FromPrior = token
	Contains(t, thief.Send(stolen), "401", "from_prior")

	first.From, first.FromPrior = next.DID, token // signed again, it is still the same message
	Contains(t, next.Send(first), "202")
	Contains(t, testpeer.Text(next.Collect()), "#Authorize") // queued for the old DID
	Contains(t, next.Ask(transferMessage(next, connection, "100")), "#Authorize")
	Equal(t, w.used(n, connection), "200")
	Equal(t, Must(n.Connection(t.Context(), connection)).Peer, next.DID)
	Contains(t, old.Send(transferMessage(old, connection, "1")), "401", "rotated away")
}
