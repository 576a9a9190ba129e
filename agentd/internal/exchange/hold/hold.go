// Package hold cuts a node off from its peers, so that its operator can look at
// it before anything is sent or taken. The hold is in the store, so it outlasts
// a restart and binds every replica.
package hold

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
)

// Topic is notified when the hold begins or ends.
const Topic = "hold"

const table state.Table[time.Time] = "node_hold"

const key = "since"

// ErrHeld is the error of an exchange with a peer that the hold prevents.
var ErrHeld = fault.Conflict("this node is on hold, and exchanges nothing with its peers; run `agentd resume`")

// RetryAfter is how long a sender is asked to wait.
const RetryAfter = 2 * time.Second

// A Gate is one replica's view of the hold.
type Gate struct {
	db *state.DB
	// reloading keeps an older reading from overwriting a newer one.
	reloading sync.Mutex
	held      atomic.Bool
}

// Open returns the node's gate. If begin is set, it first puts the node on hold.
func Open(ctx context.Context, db *state.DB, begin bool) (*Gate, error) {
	if begin {
		if err := db.Update(state.WithActor(ctx, state.ActorNode), start); err != nil {
			return nil, err
		}
	}
	g := &Gate{db: db}
	return g, g.Reload(ctx)
}

func start(tx *state.Tx) error {
	if !table.Has(tx, key) {
		table.Put(tx, key, tx.Now)
		events.Append(tx, "node.held", "", nil)
		tx.Notify(Topic)
	}
	return nil
}

// Held reports whether the node is on hold.
func (g *Gate) Held() bool { return g.held.Load() }

// Reload learns from the store what another replica may have changed.
func (g *Gate) Reload(ctx context.Context) error {
	g.reloading.Lock()
	defer g.reloading.Unlock()
	held, err := state.Read(ctx, g.db, func(tx *state.Tx) (bool, error) { return table.Has(tx, key), nil })
	if err == nil && g.held.Swap(held) != held {
		g.db.Nudge()
	}
	return err
}

// Resume ends the hold, if there is one.
func (g *Gate) Resume(ctx context.Context) error {
	err := g.db.Update(ctx, func(tx *state.Tx) error {
		if !table.Has(tx, key) {
			return nil
		}
		table.Delete(tx, key)
		events.Append(tx, "node.resumed", "", nil)
		tx.Notify(Topic)
		for _, peerID := range peers.Known(tx) {
			if peer, _ := peers.Peek(tx, peerID); peer.LastSession != "" {
				outbox.Announce(tx, peerID) // It ends the peer's back-off.
			}
		}
		return nil
	})
	return cmp.Or(err, g.Reload(ctx))
}

// Guard serves next, but during a hold it refuses the requests that match a pattern of forPeers.
func (g *Gate) Guard(forPeers *http.ServeMux, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if g.Held() && matches(forPeers, r) {
			w.Header().Set("Retry-After", fmt.Sprint(RetryAfter.Seconds()))
			fault.Write(w, fault.New(http.StatusServiceUnavailable, "unavailable", "the node cannot answer just now; try again"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func matches(mux *http.ServeMux, r *http.Request) bool {
	_, pattern := mux.Handler(r)
	return pattern != ""
}

// Client returns a copy of client that sends nothing during a hold.
func (g *Gate) Client(client *http.Client) *http.Client {
	gated := *client
	gated.Transport = gatedTransport{g, client.Transport}
	return &gated
}

type gatedTransport struct {
	gate *Gate
	next http.RoundTripper
}

func (t gatedTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if !t.gate.Held() {
		return t.next.RoundTrip(r)
	}
	if r.Body != nil {
		r.Body.Close()
	}
	return nil, ErrHeld
}
