package exchange_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/core"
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
