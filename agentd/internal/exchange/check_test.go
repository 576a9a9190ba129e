package exchange_test

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
)

// firstFailure returns a check's steps, what the failed one found, and the advice.
func firstFailure(w world.World, n *world.Node, peer string) (steps, found string) {
	report := Must(n.CheckPeer(w.T.Context(), peer))
	for _, step := range report.Steps {
		if step.OK {
			steps += step.Step + ", "
		} else {
			steps, found = steps+"FAIL "+step.Step, step.Detail+" / "+report.Advice
		}
	}
	Equal(w.T, report.OK, found == "")
	return steps, found
}

func TestACheckLeadsFromNothingToAWorkingPeer(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		ctx := t.Context()
		a, b, other := w.NewNode("A", carrier), w.NewNode("B", carrier), w.NewNode("Other")
		expect := func(wantSteps string, wantFound ...string) {
			t.Helper()
			steps, found := firstFailure(w, a, b.DID)
			Equal(t, steps, wantSteps)
			Contains(t, found, wantFound...)
		}
		at := func(url string) {
			if b.Config.Network.Carriers[0] == "websocket" {
				url = "ws" + strings.TrimPrefix(strings.TrimPrefix(url, "http"), "ws")
			}
			Must(a.SetPeer(ctx, b.DID, api.PeerSettings{URL: &url}))
		}
		const reached = "resolve, keys, endpoint, tls, "
		expect("resolve, keys, FAIL endpoint", "--url ENDPOINT")
		at(other.Endpoint)
		expect(reached+"FAIL handshake", "another DID answers")
		at(b.Endpoint)
		b.Stop()
		expect("resolve, keys, FAIL endpoint", "refused", "check that the peer runs")
		b.Config.Now = func() time.Time { return w.Now().Add(7 * time.Minute) }
		b.Start()
		expect(reached+"FAIL clock", "7m0s", "NTP")
		b.Stop()
		b.Config.Now = w.Now
		b.Start()
		expect(reached+"handshake, clock, FAIL our trust", "peer trust "+b.DID+" --for transact")
		Must(a.TrustPeer(ctx, b.DID, aps.Transact))
		expect(reached+"handshake, clock, our trust, FAIL their trust", "peer trust "+a.DID+" --for transact")
		Must(b.TrustPeer(ctx, a.DID, aps.Transact))
		expect(reached + "handshake, clock, our trust, their trust, ")
		Must(b.BlockPeer(ctx, a.DID, api.PeerBlock{}))
		expect(reached+"FAIL their trust", "unblock")
	})
}

func TestACheckNamesWhatIsWrongWithAWallet(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("N")
	serve := func(start func(*httptest.Server), status int, date time.Time) string {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Date", date.UTC().Format(http.TimeFormat))
			w.WriteHeader(status)
		}))
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		start(server)
		t.Cleanup(server.Close)
		return server.URL
	}
	open, secure := (*httptest.Server).Start, (*httptest.Server).StartTLS
	old := func(s *httptest.Server) {
		s.TLS = &tls.Config{MaxVersion: tls.VersionTLS12}
		s.StartTLS()
	}
	now := time.Now()
	for _, c := range []struct {
		url         string
		plain       bool
		last, found string
	}{
		{serve(open, 202, now), true, "dialect, clock, our trust, their trust, ", ""},
		{serve(open, 202, now), false, "FAIL handshake", "--plain"},
		{serve(open, 400, now), true, "FAIL dialect", "--dialect"},
		{serve(open, 404, now), true, "keys, FAIL endpoint", "/didcomm"},
		{serve(open, 202, now.Add(time.Hour)), true, "FAIL clock", "NTP"},
		{serve(secure, 202, now), true, "FAIL tls", "tls.ca"},
		{serve(old, 202, now), true, "FAIL tls", "--tls12"},
		{serve(old, 202, now), false, "FAIL tls", "--plain --tls12"},
		{serve(open, 401, now), false, "keys, FAIL endpoint", "admin listener"},
	} {
		id := w.Stranger(n).DID
		Must(n.SetPeer(ctx, id, api.PeerSettings{URL: &c.url, Plain: &c.plain}))
		steps, found := firstFailure(w, n, id)
		Contains(t, steps, c.last)
		Contains(t, found, c.found)
	}

	doc := world.Become(w.Stranger(n), "did:example:wallet")
	steps, found := firstFailure(w, n, doc.ID)
	Contains(t, steps+found, "FAIL resolve", "--did-doc")
	doc.KeyAgreement = nil
	world.Pin(t, n, doc)
	steps, found = firstFailure(w, n, doc.ID)
	Contains(t, steps+found, "FAIL keys", "keyAgreement", "--dialect signed")
}
