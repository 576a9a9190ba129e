package integration

import (
	"context"
	"errors"
	"flag"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

var (
	long = flag.Bool("long", false, "run the long form of the fault tests")
	seed = flag.Uint64("seed", 1, "the seed of the fault tests")
)

// sized returns a fault test's size in its short form, or with -long in its long one.
func sized(short, full int) int {
	if *long {
		return full
	}
	return short
}

// heavy keeps a test that takes many seconds of processor time for the full suite, or for -long.
func heavy(t *testing.T) {
	t.Helper()
	if !*long {
		Full(t)
	}
}

// parallelIfShort runs a test beside others, except in the long form, which needs the whole machine.
func parallelIfShort(t *testing.T) {
	if !*long {
		t.Parallel()
	}
}

// steady starts a node whose admin address outlasts a restart.
func steady(t *testing.T, name string, flags ...string) node {
	return start(t, name, append([]string{"--admin-listen", freePort()}, flags...)...)
}

// A load is callers who send transfers of 1, and repeat each with its key until it is accepted.
type load struct {
	t          *testing.T
	connection string
	stop       atomic.Bool
	sent       atomic.Int64
	callers    sync.WaitGroup
	accepted   sync.Map // id → nothing
}

// startLoad sends through each of senders in turn, up to most transfers.
func startLoad(t *testing.T, connection string, callers int, most int64, senders ...node) *load {
	l := &load{t: t, connection: connection}
	var clients []*client.Client
	for _, sender := range senders {
		clients = append(clients, Must(client.ForHome(sender.Home)))
	}
	t.Cleanup(l.callers.Wait)
	for range callers {
		l.callers.Go(func() {
			for number := l.sent.Add(1); number <= most && !l.stop.Load() && t.Context().Err() == nil; number = l.sent.Add(1) {
				l.send(clients, int(number))
			}
		})
	}
	return l
}

func (l *load) send(clients []*client.Client, number int) {
	request := transferOf(l.connection, "1")
	request.IdempotencyKey = strconv.Itoa(number)
	for attempt := number; l.t.Context().Err() == nil; attempt++ {
		sent, err := clients[attempt%len(clients)].SendTransaction(l.t.Context(), request, time.Second)
		if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Status != http.StatusServiceUnavailable {
			l.t.Errorf("transfer %d: %v", number, err)
			return
		} else if err == nil {
			l.accepted.Store(sent.ID, nil)
			return
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func transactionsOf(n node) map[string]tap.State {
	states := map[string]tap.State{}
	for t, err := range client.All(n.t.Context(), func(ctx context.Context, p api.Paging) (api.Page[api.Transaction], error) {
		return n.Transactions(ctx, api.ThreadFilter{Paging: p})
	}) {
		OK(n.t, err)
		states[t.ThreadID] = t.State
	}
	return states
}

// finish waits for the callers, and checks that every accepted transfer was
// decided exactly once, alike on both nodes, and that exactly what fits was authorized.
func (l *load) finish(a, b node, limit int) {
	t := l.t
	t.Helper()
	l.callers.Wait()
	accepted, authorized := 0, 0
	l.accepted.Range(func(id, _ any) bool {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
		defer cancel()
		decided, err := a.AwaitTransaction(ctx, id.(string))
		if accepted++; err != nil {
			t.Fatalf("%s is %s (%s): %v", id, decided.State, decided.Delivery, err)
		} else if decided.State == tap.Authorized {
			authorized++
		} else {
			Contains(t, decided.Reason, "daily limit")
		}
		return true
	})
	t.Logf("%d transfers accepted, %d authorized", accepted, authorized)
	Equal(t, accepted > 0 && authorized == min(accepted, limit), true)
	Equal(t, b.used(l.connection), strconv.Itoa(authorized))
	sent := transactionsOf(a)
	Equal(t, len(sent), accepted)
	Equal(t, maps.Equal(sent, transactionsOf(b)), true)
	for _, n := range []node{a, b} {
		log := n.must("audit", "export")
		Equal(t, strings.Count(log, `"transaction.authorized"`)+strings.Count(log, `"transaction.rejected"`), accepted)
		n.must("audit", "verify")
	}
}
