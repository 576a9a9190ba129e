package agentd_test

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/storage/postgres"
)

var onPostgres = flag.Bool("postgres", false, "keep the nodes in PostgreSQL")

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.Cleanup(func(code int) {
		pgtest.CloseShared()
		os.Exit(code)
	}))
}

type (
	node   = agentdtest.Node
	object = testpeer.Object
)

const (
	asset      = agentdtest.Asset
	customer   = agentdtest.Customer
	settlement = tap.SettlementID("eip155:1:tx/0x3edb")
	day        = 24 * time.Hour
)

var limited = tap.Constraints{Purposes: []tap.Purpose{"SUPP"}, Limits: tap.Limits{PerTransaction: "100", PerDay: "250", Currency: "USD"}}

// A world is a network whose nodes use the store under test.
type world struct {
	*agentdtest.Network
	t *testing.T
}

func newWorld(t *testing.T) world {
	t.Parallel()
	w := world{agentdtest.NewNetwork(t), t}
	w.AdvanceToNextDay()
	return w
}

func (w world) node(name string, options ...agentdtest.Option) *node {
	if *onPostgres {
		options = append([]agentdtest.Option{shared(w.t)}, options...)
	}
	return w.Node(name, options...)
}

func (w world) pair(constraints tap.Constraints, options ...agentdtest.Option) *agentdtest.Pair {
	return w.Pair(w.node("A", options...), w.node("B", options...), constraints)
}

func config(change func(*agentd.Config)) agentdtest.Option { return agentdtest.WithConfig(change) }

func carrier(name string) agentdtest.Option {
	return config(func(c *agentd.Config) { c.Network.Carriers = []string{name} })
}

func overEachCarrier(t *testing.T, test func(t *testing.T, w world, carrier agentdtest.Option)) {
	t.Parallel()
	for _, name := range []string{"http", "websocket"} {
		t.Run(name, func(t *testing.T) { test(t, newWorld(t), carrier(name)) })
	}
}

// writeCertificate writes a self-signed certificate for loopback, and its key.
func writeCertificate(t *testing.T, dir string, serial int64) (cert, key string) {
	private := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(serial), NotAfter: time.Now().AddDate(1, 0, 0), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	cert, key = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	der := Must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))
	OK(t, os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	OK(t, os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(private))}), 0o600))
	return cert, key
}

func withTLS(t *testing.T) agentdtest.Option {
	cert, key := writeCertificate(t, t.TempDir(), 1)
	return config(func(c *agentd.Config) { c.TLS = agentd.TLSConfig{Cert: cert, Key: key, CA: cert} })
}

func (w world) txIs(n *node, id string, want tap.State) api.Transaction {
	w.t.Helper()
	var last api.Transaction
	Eventually(w.t, want, func() tap.State {
		last, _ = n.Transaction(w.t.Context(), id)
		return last.State
	})
	return last
}

func (w world) connectionIs(n *node, id string, want tap.State) api.Connection {
	w.t.Helper()
	var last api.Connection
	Eventually(w.t, want, func() tap.State {
		last, _ = n.Connection(w.t.Context(), id)
		return last.State
	})
	return last
}

// quiet waits until nothing is left to deliver.
func (w world) quiet(nodes ...*node) {
	w.t.Helper()
	for range 2 { // A delivery can cause a reply.
		for _, n := range nodes {
			Eventually(w.t, 0, func() int { return len(Must(n.Outbox(w.t.Context(), api.Paging{})).Items) })
		}
	}
}

// quietAfterOutage moves the clock past the longest back-off until n's outbox is
// empty. Once may not do, since a handshake that the jump falls in is refused.
func (w world) quietAfterOutage(n *node) {
	w.t.Helper()
	var jumped time.Time
	Eventually(w.t, 0, func() int {
		if time.Since(jumped) > 2*time.Second {
			w.Advance(10 * time.Minute)
			jumped = time.Now()
		}
		return len(Must(n.Outbox(w.t.Context(), api.Paging{})).Items)
	})
}

func (w world) used(n *node, connection string) string {
	return Must(n.Connection(w.t.Context(), connection)).Usage[0].Used.String()
}

func transfer(connection string, amount tap.Amount) api.TransactionRequest {
	return api.TransactionRequest{Connection: connection, TransactionTerms: api.TransactionTerms{Asset: asset, Amount: amount}}
}

func (w world) stranger(n *node) *testpeer.Peer { return testpeer.New(w.t, n.DID, n.Endpoint, w.Now) }

// wallet returns a plain peer of n that has no address.
func (w world) wallet(n *node) *testpeer.Peer {
	p := w.stranger(n)
	Must(n.SetPeer(w.t.Context(), p.DID, api.PeerSettings{Plain: new(true)}))
	Must(n.LimitPeer(w.t.Context(), p.DID, map[aps.Class]int{aps.Transact: 600_000, aps.Read: 600_000}))
	return p
}

// agent returns an APS peer that n trusts for a class, with a session.
func (w world) agent(n *node, class aps.Class) *testpeer.Agent {
	a := w.stranger(n).Agent()
	Must(n.TrustPeer(w.t.Context(), a.DID, class))
	a.Shake()
	Contains(w.t, testpeer.Text(a.Collect()), aps.TypeTrustAccept)
	return a
}

func connectMessage(p *testpeer.Peer, constraints any) *didcomm.Message {
	return p.Message(tap.KindConnect.Type(), object{
		"requester": object{"@id": p.DID}, "principal": object{"@id": customer, "name": "Casa Verde"},
		"agents": []object{{"@id": p.DID, "for": p.DID}}, "constraints": constraints,
	})
}

func transferMessage(p *testpeer.Peer, connection, amount string, changes ...object) *didcomm.Message {
	body := object{"asset": asset, "amount": amount, "originator": object{"@id": customer}, "agents": []object{{"@id": p.DID, "for": customer}}}
	for _, change := range changes {
		maps.Copy(body, change)
	}
	m := p.Message(tap.KindTransfer.Type(), body)
	m.ParentThread = connection
	return m
}

func replyMessage(p *testpeer.Peer, kind tap.Kind, thread string, body object) *didcomm.Message {
	m := p.Message(kind.Type(), body)
	m.Thread = thread
	return m
}

// connectWallet returns a wallet with an approved connection to n, and the connection's thread id.
func (w world) connectWallet(n *node, constraints any) (*testpeer.Peer, string) {
	p := w.wallet(n)
	connect := connectMessage(p, constraints)
	Contains(w.t, p.Send(connect), "202")
	Must(n.ApproveConnection(w.t.Context(), connect.ID, api.ConnectionApproval{}))
	Must(n.SetRate(w.t.Context(), api.Rate{Asset: string(asset), Currency: "USD", Price: "1"}))
	Contains(w.t, testpeer.Text(p.Collect()), "#Authorize")
	return p, connect.ID
}

type page struct {
	Status int
	Header http.Header
	Body   string
}

func (p page) String() string { return fmt.Sprint(p.Status, " ", p.Body) }

var oneShot = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// fetch makes one request. headers are names and values in turn.
func fetch(t *testing.T, method, url, body string, headers ...string) page {
	t.Helper()
	request := Must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Add(pair[0], pair[1])
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := oneShot.Do(request)
	OK(t, err)
	defer response.Body.Close()
	return page{response.StatusCode, response.Header, string(Must(io.ReadAll(response.Body)))}
}

// edit runs fn on the state of a stopped node.
func edit(t *testing.T, n *node, fn func(storage.Tx) error) {
	t.Helper()
	var store storage.Store
	if n.Config.Store == "" {
		store = Must(bolt.Open(filepath.Join(n.Config.Home, "state.db")))
	} else {
		store = Must(postgres.Open(t.Context(), n.Config.Store))
	}
	defer store.Close()
	OK(t, store.Update(t.Context(), fn))
}

// dumpState returns every record of a stopped node, a line each.
func dumpState(t *testing.T, n *node) string {
	var dump strings.Builder
	edit(t, n, func(tx storage.Tx) error {
		dump.Reset()
		for _, table := range Must(tx.Tables()) {
			OK(t, tx.Scan(table, storage.Range{}, func(key string, value []byte) bool {
				fmt.Fprintf(&dump, "%s %s %s\n", table, key, value)
				return true
			}))
		}
		return nil
	})
	return dump.String()
}
