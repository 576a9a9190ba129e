package integration

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
)

// limit sets one of the running process's resource limits.
func (n node) limit(resource int, value uint64) {
	OK(n.t, unix.Prlimit(n.PID(), resource, &unix.Rlimit{Cur: value, Max: unix.RLIM_INFINITY}, nil))
}

// capped starts a node that dies if it takes more than 400 MiB.
func capped(t *testing.T, name, settings string) node {
	n := home(t, name)
	OK(t, n.Init(t.Context(), "--listen", freePort()))
	n.configure(settings)
	n.start()
	n.limit(unix.RLIMIT_DATA, 400<<20)
	return n
}

func TestFaultsInWritingAcknowledgeNothing(t *testing.T) {
	heavy(t)
	parallelIfShort(t)
	a, b := steady(t, "a"), steady(t, "b")
	connection := connect(a, b, "1000000")
	wallet := testpeer.New(t, b.DID, b.Endpoint, time.Now)
	b.must("peer", "add", wallet.DID, "--plain")
	l := startLoad(t, connection, 8, math.MaxInt64, a)
	for round := range sized(2, 20) {
		// With no room to grow it is a full disk, and with none at all every write fails.
		victim, room := []node{b, a}[round/2%2], uint64(0)
		if round%2 == 0 {
			room = uint64(Must(os.Stat(filepath.Join(victim.Home, "state.db"))).Size())
		}
		victim.limit(unix.RLIMIT_FSIZE, room)
		Eventually(t, http.StatusServiceUnavailable, func() int { return status(victim.AdminURL + "/readyz") })
		if room == 0 && victim == b {
			note := wallet.Message(core.TypeBasicMessage, testpeer.Object{"content": "lost?"})
			answer := wallet.Send(note)
			Equal(t, fmt.Sprint(answer.Status, answer.Message.Ack), "503 []")
			Equal(t, len(Must(b.Texts(t.Context(), api.Paging{})).Items), 0)
			Contains(t, b.run("rate", "set", "EUR", "USD", "1"), "exit 1", "the store is unavailable")
		}
		victim.limit(unix.RLIMIT_FSIZE, unix.RLIM_INFINITY)
		Eventually(t, http.StatusOK, func() int { return status(victim.AdminURL + "/readyz") })
	}
	l.stop.Store(true)
	l.finish(a, b, 1000000)
}

func TestFaultsFloodsLeaveAPeerTransacting(t *testing.T) {
	heavy(t)
	parallelIfShort(t)
	// The limit by address is lifted, as if the flood came from everywhere.
	pending := sized(300, 10_000)
	a, b := start(t, "a"), capped(t, "b", fmt.Sprintf("[limits]\nstrangers_per_minute = 100000000\nhandshakes = %d", pending))
	connection := connect(a, b, "1000000")
	address := strings.TrimPrefix(b.URL, "http://")

	silent := Must(net.Listen("tcp", "127.0.0.1:0")) // It accepts, and never answers.
	defer silent.Close()
	mute := testpeer.New(t, b.DID, b.Endpoint, time.Now).DID
	b.must("peer", "add", mute, "--url", "http://"+silent.Addr().String())
	for range 100 {
		Must(b.SendText(t.Context(), api.Text{Peer: mute, Content: "anyone?"}))
	}
	for range 2000 {
		socket, _, err := websocket.DefaultDialer.Dial("ws://"+address+"/didcomm", nil) //nolint:bodyclose // The socket is closed.
		OK(t, err)
		defer socket.Close()
	}
	for i := range 600 {
		slow := Must(net.Dial("tcp", address))
		defer slow.Close()
		OK(t, slow.SetWriteDeadline(time.Now().Add(time.Second)))
		head := "POST /didcomm HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000\r\n"
		fmt.Fprint(slow, []string{head, head + "\r\n{", head + "\r\n" + strings.Repeat(" ", 900_000)}[i%3]) // It may be refused halfway.
	}

	l := startLoad(t, connection, 1, math.MaxInt64, a)
	hellos, transport := sized(3000, 100_000), &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}}
	var flood errgroup.Group
	flood.SetLimit(16)
	before, heap := l.sent.Load(), 0.0
	for i := range hellos {
		flood.Go(func() error {
			stranger := testpeer.New(t, b.DID, b.Endpoint, time.Now)
			greeting, _ := aps.NewGreeting("", nil, time.Now())
			response, err := transport.Post(b.Endpoint, "", bytes.NewReader(stranger.Pack(stranger.Message(aps.TypeHello, aps.Hello{DID: stranger.DID, Greeting: greeting}))))
			if err != nil {
				return err
			}
			defer response.Body.Close()
			if _, err = io.Copy(io.Discard, response.Body); response.StatusCode != http.StatusOK {
				return errors.New(response.Status)
			}
			return err
		})
		if i%500 == 0 {
			heap = max(heap, Must(b.Metric(t.Context(), "go_memstats_heap_inuse_bytes")))
		}
	}
	OK(t, flood.Wait())
	l.stop.Store(true)
	during := l.sent.Load() - before
	l.finish(a, b, 1000000)

	OK(t, b.Stop())
	store := Must(bolt.Open(filepath.Join(b.Home, "state.db")))
	defer store.Close()
	records := 0
	OK(t, store.View(t.Context(), func(tx storage.Tx) error {
		for _, table := range Must(tx.Tables()) {
			OK(t, tx.Scan(table, storage.Range{}, func(string, []byte) bool { records++; return true }))
		}
		return nil
	}))
	t.Logf("%d transfers during %d Hellos; heap %.0f MiB; %d records in %d MiB", during, hellos, heap/(1<<20), records, Must(os.Stat(filepath.Join(b.Home, "state.db"))).Size()>>20)
	// A handshake is two records, and a transfer under fourteen.
	Equal(t, during > 5 && heap < 256<<20 && records < 2*pending+14*int(l.sent.Load())+300, true)
}

func TestFaultsPastEachLimitAreRefusedByName(t *testing.T) {
	parallelIfShort(t)
	n := capped(t, "b", "[limits]\nundecided_untrusted = 2\nhandshakes = 2")
	p := testpeer.New(t, n.DID, n.Endpoint, time.Now)
	n.must("peer", "add", p.DID, "--plain")
	n.must("peer", "limit", p.DID, "--transact", "6000000")
	transfer := func(p *testpeer.Peer, amount string) *didcomm.Message {
		return p.Message(tap.KindTransfer.Type(), testpeer.Object{"asset": asset, "amount": amount, "originator": testpeer.Object{"@id": customer}, "agents": []testpeer.Object{{"@id": p.DID, "for": customer}}})
	}
	dated := func(offset time.Duration) []byte {
		m := transfer(p, "1")
		m.Created = didcomm.TimeOf(time.Now().Add(offset))
		return p.Pack(m)
	}
	signedAs := func(id string) []byte {
		return fmt.Appendf(nil, `{"payload":"e30","protected":"eyJhbGciOiJFZERTQSJ9","header":{"kid":"%s#k"},"signature":"AA"}`, id)
	}
	nested := p.Pack(transfer(p, "1"))
	for range 3 {
		nested = Must(testpeer.Encrypt(nested, Must(p.Resolver.Resolve(t.Context(), n.DID)).KeyAgreement[0]))
	}
	endless := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.Copy(w, rand.Reader) }))
	defer endless.Close()
	Contains(t, n.run("did", "resolve", did.NewWeb(Must(url.Parse(endless.URL)))), "exit 1", "262144")
	announcer := Must(net.Dial("tcp", strings.TrimPrefix(n.URL, "http://"))) // It is refused before it sends a byte.
	defer announcer.Close()
	fmt.Fprint(announcer, "POST /didcomm HTTP/1.1\r\nHost: x\r\nContent-Length: 1048577\r\n\r\n")
	Contains(t, string(Must(io.ReadAll(announcer))), "413", "limit of 1048576 bytes")
	for want, envelope := range map[string][]byte{
		"limit of 64":       []byte(`{"a":` + strings.Repeat("[", 1<<20-5)),
		"32 recipients":     []byte(`{"ciphertext":"AA","recipients":[` + strings.Repeat("{},", 9000) + `{}]}`),
		"10000 items":       []byte(`{"ciphertext":"AA","recipients":[` + strings.Repeat("{},", 300_000) + `{}]}`),
		"4 envelope layers": nested,
		"8192":              signedAs("did:key:z" + strings.Repeat("6", 900_000)),
		"limit of 7d":       dated(-8 * 24 * time.Hour),
		"limit of 5m":       dated(time.Hour),
	} {
		var posts sync.WaitGroup
		for range 16 {
			posts.Go(func() { p.Post(envelope) })
		}
		posts.Wait()
		Contains(t, p.Post(envelope), want)
	}
	Contains(t, p.Ask(transfer(p, strings.Repeat("9", 41))), "40 digits")
	for range 100 {
		Contains(t, p.Send(transfer(p, "1")), "202")
	}
	Contains(t, p.Ask(transfer(p, "1")), "limit of 100 undecided")

	socket, _, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(n.Endpoint, "http"), nil) //nolint:bodyclose // The socket is closed.
	OK(t, err)
	defer socket.Close()
	_ = socket.WriteMessage(websocket.TextMessage, make([]byte, 1<<20+1)) // It may be cut off.
	_, _, err = socket.ReadMessage()
	Contains(t, err, "1009", "limit of 1048576")
	Contains(t, Err(n.Import(t.Context(), []byte(`"`+strings.Repeat("x", 1<<20)+`"`))), "1048577")

	oldest := testpeer.New(t, n.DID, n.Endpoint, time.Now).Agent()
	greeted := oldest.Greet()
	var answers string
	for range 3 {
		stranger := testpeer.New(t, n.DID, n.Endpoint, time.Now).Agent()
		stranger.Greet()
		stranger.Shake()
		answers = stranger.Do(stranger.Message(tap.KindConnect.Type(), testpeer.Object{"agent": testpeer.Object{"@id": stranger.DID}, "for": customer, "constraints": testpeer.Object{}}))
	}
	Contains(t, answers, "limit of 2 undecided requests from untrusted")
	Contains(t, oldest.Send(oldest.Step(greeted, aps.TypeAuth, oldest.Auth(greeted))), "start again")
}
