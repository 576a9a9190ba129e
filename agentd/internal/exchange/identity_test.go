package exchange_test

import (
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
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
)

func TestMainJobWithOtherDIDMethods(t *testing.T) {
	t.Parallel()
	for _, methods := range [][2]string{{"peer", "web"}, {"web", "peer"}} {
		t.Run(methods[0], func(t *testing.T) {
			w, secure := world.New(t), world.WithTLS(t)
			a, b := w.NewNode("A", agentdtest.WithDID(methods[0]), secure), w.NewNode("B", agentdtest.WithDID(methods[1]), secure)
			Contains(t, a.DID, "did:"+methods[0])
			w.MainJob(a, b)
		})
	}
}

func TestADIDWebUnderAPath(t *testing.T) {
	w := world.New(t)
	a := w.NewNode("A", agentdtest.WithDID("web"), world.Config(func(c *agentd.Config) {
		c.Listener = Must(net.Listen("tcp", "127.0.0.1:0"))
		c.URL = "http://" + c.Listener.Addr().String() + "/teams/pay"
	}))
	Contains(t, a.DID, ":teams:pay")
	Equal(t, Must(did.ParseDocument([]byte(world.Fetch(t, "GET", a.URL+"/did.json", "").Body))).ID, a.DID)
	w.MainJob(a, w.NewNode("B"))
}

func TestAPinnedDocument(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Stranger(n)
	doc := world.Become(p, "did:aps:agent-a")
	Contains(t, p.Ask(p.Message(core.TypePing, world.Object{})), "400", "A2A-006")
	world.Pin(t, n, doc)
	Contains(t, p.Ask(p.Message(core.TypePing, world.Object{})), core.TypePingResponse)

	// A key that the document lists for another use does not authenticate.
	world.Pin(t, n, &did.Document{ID: doc.ID, AssertionMethod: doc.Authentication, KeyAgreement: doc.KeyAgreement})
	Contains(t, p.Ask(p.Message(core.TypePing, world.Object{})), "401", "under authentication")
}

func TestAnUnknownKeyCausesOneRefresh(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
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
		p := w.Stranger(n)
		served.Store(world.Become(p, id))
		return fmt.Sprint(p.Ask(p.Message(core.TypePing, world.Object{})).Status, " after ", fetches.Load())
	}
	Equal(t, pingWithNewKeys(), "200 after 1")
	Equal(t, pingWithNewKeys(), "200 after 2")
	Equal(t, pingWithNewKeys(), "401 after 2")
	w.Advance(time.Minute)
	Equal(t, pingWithNewKeys(), "200 after 3")
}

func TestAPeerRotatesItsDID(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	old, connection := w.ConnectWallet(n, world.Limited)
	first := world.TransferMessage(old, connection, "100")
	Contains(t, old.Send(first), "202")

	next, thief := w.Stranger(n), w.Stranger(n)
	token := Must(old.Packer.SignRotation(t.Context(), old.DID, next.DID, w.Now()))
	stolen := world.TransferMessage(thief, connection, "1")
	stolen.FromPrior = token
	Contains(t, thief.Send(stolen), "401", "from_prior")

	first.From, first.FromPrior = next.DID, token // signed again, it is still the same message
	Contains(t, next.Send(first), "202")
	Contains(t, testpeer.Text(next.Collect()), "#Authorize") // queued for the old DID
	Contains(t, next.Ask(world.TransferMessage(next, connection, "100")), "#Authorize")
	Equal(t, w.Used(n, connection), "200")
	Equal(t, Must(n.Connection(t.Context(), connection)).Peer, next.DID)
	Contains(t, old.Send(world.TransferMessage(old, connection, "1")), "401", "rotated away")
}

func TestAPlainPeerThatRotatesTwiceIsNotContested(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	a, b := w.NewNode("A"), w.NewNode("B")
	Must(a.SetPeer(ctx, b.DID, api.PeerSettings{Plain: new(true), URL: &b.Endpoint}))
	Must(b.SetPeer(ctx, a.DID, api.PeerSettings{Plain: new(true), URL: &a.Endpoint}))
	Must(a.Ping(ctx, b.DID))
	for range 2 {
		next := Must(a.RotateKey(ctx)).DID
		w.Quiet(a)
		Equal(t, Must(b.Peer(ctx, a.DID)).DID, next)
	}
	Must(a.Ping(ctx, b.DID))
}
