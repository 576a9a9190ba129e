package exchange_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

// endpoint serves handler on loopback until the test ends, and returns its URL.
func endpoint(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func TestAnEnvelopeInAJSONStringIsRead(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	p.Dialect = didcomm.Veramo
	quoted := func(content string) []byte {
		return Must(json.Marshal(string(p.Pack(p.Message(core.TypeBasicMessage, world.Object{"content": content})))))
	}
	url := endpoint(t, func(out http.ResponseWriter, _ *http.Request) { Must(out.Write(quoted("returned"))) })
	Must(n.SetPeer(t.Context(), p.DID, api.PeerSettings{URL: &url}))
	say(t, n, p.DID, "hello")
	Contains(t, p.Post(quoted("posted")), "202")
	world.Dial(t, p).Write(quoted("framed"))
	Eventually(t, 3, func() int { return len(Must(n.Texts(t.Context(), api.Paging{})).Items) })
}

func TestPickupDeliversEnvelopesAsJSON(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	p.Dialect = didcomm.Veramo
	say(t, n, p.DID, "waiting")
	attached := p.Ask(p.Message(core.TypeDeliveryRequest, world.Object{"limit": 1})).Message.Attachments[0]
	Equal(t, attached.Data.Base64, "")
	Contains(t, string(p.Open(attached.Data.JSON).Message.Body), "waiting")
}

// mediatorAt serves HTTP and websockets, and sends back what answer makes of each forward.
func mediatorAt(t *testing.T, mediator *testpeer.Peer, answer func(forward *didcomm.Message) []byte) string {
	reply := func(envelope []byte) []byte {
		return answer(Must(mediator.Packer.Unpack(t.Context(), envelope)).Message)
	}
	return endpoint(t, func(out http.ResponseWriter, r *http.Request) {
		if !websocket.IsWebSocketUpgrade(r) {
			_, _ = out.Write(reply(Must(io.ReadAll(r.Body))))
			return
		}
		conn := Must(new(websocket.Upgrader).Upgrade(out, r, nil))
		defer conn.Close()
		var answer []byte
		conn.SetPingHandler(func(ping string) error { // As most servers do, it answers the ping first.
			err := conn.WriteMessage(websocket.PongMessage, []byte(ping))
			if answer != nil {
				_ = conn.WriteMessage(websocket.TextMessage, answer)
			}
			answer = nil
			return err
		})
		for {
			_, frame, err := conn.ReadMessage()
			if err != nil {
				return
			}
			answer = reply(frame)
		}
	})
}

// behind returns a new wallet, and its document, that n reaches through a mediator at url.
func behind(w world.World, n *world.Node, mediator *testpeer.Peer, url string) (*testpeer.Peer, *did.Document) {
	p := w.Stranger(n)
	service := did.Endpoint{URI: url, RoutingKeys: []string{mediator.Secrets[1].Key.ID}}
	return p, world.Become(p, "did:example:"+p.DID[len("did:key:"):], service)
}

func TestAMediatorNeverReadsASignedMessage(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	mediator := w.Stranger(n)
	url, arrived := mediator.Listen()
	sayInSigned := func(doc *did.Document) {
		world.Pin(t, n, doc)
		Must(n.SetPeer(t.Context(), doc.ID, api.PeerSettings{Dialect: new(didcomm.Signed)}))
		say(t, n, doc.ID, "private")
	}
	p, doc := behind(w, n, mediator, url)
	sayInSigned(doc)
	inner := p.Open(Must(mediator.Packer.Unpack(t.Context(), <-arrived)).Message.Attachments[0].Data.JSON)
	Equal(t, inner.Encrypted, true)
	Equal(t, did.Of(inner.Signer.ID), n.DID)
	w.Quiet(n)

	_, doc = behind(w, n, mediator, url)
	doc.KeyAgreement = nil
	sayInSigned(doc)
	heldUp(w, n, "must be encrypted for its recipient")
	Equal(t, len(arrived), 0)
}

func TestAMediatorsProblemReportIsNoDeliveryAndNoRejection(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	mediator := w.Wallet(n)
	report := func(code, thread string) *didcomm.Message {
		m := mediator.Message(core.TypeProblem, world.Object{"code": code, "comment": "not enrolled"})
		m.ParentThread = thread
		return m
	}
	const code = "e.p.req.not_enroll"
	for _, c := range []struct {
		name, scheme string
		refuses      bool
		answer       func(forward, transfer string) []byte
	}{
		{"plaintext", "http", true, func(id, _ string) []byte { return Must(report(code, id).MarshalJSON()) }},
		{"on a socket", "ws", true, func(id, _ string) []byte { return Must(report(code, id).MarshalJSON()) }},
		{"no thread", "http", true, func(_, _ string) []byte { return mediator.Pack(report(code, "")) }},
		{"the transfer's thread", "http", true, func(_, id string) []byte { return mediator.Pack(report(code, id)) }},
		{"another thread", "http", false, func(_, _ string) []byte { return mediator.Pack(report(code, "other")) }},
		{"a warning", "http", false, func(id, _ string) []byte { return mediator.Pack(report("w.p.slow", id)) }},
	} {
		t.Log(c.name)
		var enrolled atomic.Bool
		var wallet atomic.Pointer[testpeer.Peer]
		url := mediatorAt(t, mediator, func(forward *didcomm.Message) []byte {
			if enrolled.Load() {
				return nil
			}
			return c.answer(forward.ID, wallet.Load().Open(forward.Attachments[0].Data.JSON).Message.ID)
		})
		p, doc := behind(w, n, mediator, c.scheme+url[len("http"):])
		wallet.Store(p)
		world.Pin(t, n, doc)
		request := api.TransactionRequest{Peer: p.DID, TransactionTerms: world.Transfer("", "1").TransactionTerms}
		sent := Must(n.SendTransaction(ctx, request, 0))
		if c.refuses {
			heldUp(w, n, code+": not enrolled")
			enrolled.Store(true)
			w.QuietAfterOutage(n)
		}
		w.Quiet(n)
		Equal(t, Must(n.Transaction(ctx, sent.ID)).State, sent.State)
	}
}

func TestAReportInTheRecipientsNameRejectsNothing(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	p := w.Wallet(n)
	url := endpoint(t, func(out http.ResponseWriter, r *http.Request) {
		m := p.Message(core.TypeProblem, world.Object{"code": "e.p.xfer.closed"})
		m.ParentThread = p.Open(Must(io.ReadAll(r.Body))).Message.ID
		m.Extra = fmt.Appendf(nil, `{"refused":%q}`, m.ParentThread)
		_, _ = out.Write(Must(m.MarshalJSON()))
	})
	Must(n.SetPeer(ctx, p.DID, api.PeerSettings{URL: &url}))
	request := api.TransactionRequest{Peer: p.DID, TransactionTerms: world.Transfer("", "1").TransactionTerms}
	sent := Must(n.SendTransaction(ctx, request, 0))
	heldUp(w, n, "e.p.xfer.closed")
	Equal(t, Must(n.Transaction(ctx, sent.ID)).State != tap.Rejected, true)
}

func TestAForwardIsTakenOnlyForThisNode(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	key := Must(w.Documents(n.DID)).KeyAgreement[0]
	ping := func() *didcomm.Message {
		m := p.Message(core.TypePing, world.Object{})
		m.ReturnRoute = "all"
		return m
	}
	forward := func(envelope []byte, next string, keys ...string) testpeer.Response {
		return p.Post(Must(p.Packer.Forward(t.Context(), envelope, next, keys)))
	}
	for _, next := range []string{n.DID, key.ID, did.NewKey(key.Public)} {
		Contains(t, forward(p.Pack(ping()), next, key.ID), core.TypePingResponse)
	}
	Contains(t, forward(p.Pack(ping()), n.DID, key.ID, key.ID, key.ID), core.TypePingResponse)
	Contains(t, forward(p.Pack(ping()), n.DID, key.ID, key.ID, key.ID, key.ID), "400", "more than 3 forwards")
	Contains(t, forward(p.Pack(ping()), p.DID, key.ID), "400", "no mediator")
	Contains(t, forward(Must(ping().MarshalJSON()), n.DID, key.ID), "401", "prove no sender")
	Contains(t, p.Send(p.Message(didcomm.TypeForward, didcomm.ForwardBody{Next: n.DID})), "400", "one attachment")
}
