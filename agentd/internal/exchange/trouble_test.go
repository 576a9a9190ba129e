package exchange_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestANodeAtANewAddressTellsItsPeers(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p := w.NewPair(world.Limited, carrier)
		w.Quiet(p.A, p.B)
		p.B.Stop()
		sent := Must(p.A.SendTransaction(t.Context(), world.Transfer(p.Connection, "10"), 0)).ID
		heldUp(w, p.A, "not delivered yet")
		p.B.Config.Listen = "127.0.0.1:0"
		p.B.Start()
		w.TxIs(p.A, sent, tap.Authorized)
	})
}

func TestTheVeryNextMessageFollowsANewAddress(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	p := w.Wallet(n)
	first, atFirst := p.Listen()
	second, atSecond := p.Listen()
	for round := range 6 {
		url, right, wrong := first, atFirst, atSecond
		if round%2 == 1 {
			url, right, wrong = second, atSecond, atFirst
		}
		Must(n.SetPeer(t.Context(), p.DID, api.PeerSettings{URL: &url}))
		text := fmt.Sprint("round ", round)
		say(t, n, p.DID, text)
		select {
		case envelope := <-right:
			Contains(t, string(p.Open(envelope).Message.Body), text)
		case <-wrong:
			t.Fatalf("%s went to the old address", text)
		}
	}
}

func TestAnotherDIDAtAPeersAddressIsNamed(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p := w.NewPair(world.Limited, carrier)
		w.Quiet(p.A, p.B)
		p.B.Stop()
		w.NewNode("C", carrier, world.Config(func(c *agentd.Config) { c.Listen = p.B.Config.Listen }))
		Must(p.A.SendTransaction(t.Context(), world.Transfer(p.Connection, "10"), 0))
		heldUp(w, p.A, "another DID answers at")
	})
}

// A logBook is a log that a test can read while the node writes.
type logBook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBook) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), text)
}

func TestBothSidesNameTheClocksThatDiffer(t *testing.T) {
	t.Parallel()
	for _, fast := range []string{"A", "B"} {
		t.Run(fast, func(t *testing.T) {
			w := world.New(t)
			var ahead atomic.Int64
			var log logBook
			p := w.NewPair(world.Limited, world.Config(func(c *agentd.Config) {
				if c.Name == fast {
					c.Now = func() time.Time { return w.Now().Add(time.Duration(ahead.Load())) }
				} else {
					c.Logger = slog.New(slog.NewTextHandler(&log, nil))
				}
			}))
			w.Quiet(p.A, p.B)
			ahead.Store(int64(6 * time.Minute))
			sent := Must(p.A.SendTransaction(t.Context(), world.Transfer(p.Connection, "10"), 0)).ID
			refused := map[string]*world.Node{"A": p.A, "B": p.B}[fast]
			const words = "the sender's clock is 6m0s ahead of the receiver's"
			heldUp(w, refused, words)
			Must(refused.SendText(t.Context(), api.Text{Peer: map[string]string{"A": p.B.DID, "B": p.A.DID}[fast], Content: "hello"}))
			Eventually(t, 2, func() (count int) {
				for _, q := range queued(w, refused) {
					count += strings.Count(q.Problem, words)
				}
				return count
			})
			Equal(t, log.count(words), 1)
			ahead.Store(0)
			w.QuietAfterOutage(refused)
			w.TxIs(p.A, sent, tap.Authorized)
		})
	}
}
