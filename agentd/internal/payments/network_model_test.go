package payments_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

var modelSeeds = flag.String("model.seeds", "", "play the seeds `FIRST-LAST` in TestTwoNodesAgreeAndKeepTheirLimits")

// A seed fixes what the operators try. How their messages cross is up to the nodes.
func TestTwoNodesAgreeAndKeepTheirLimits(t *testing.T) {
	first, last := 1, Sized(2, 3)
	if *modelSeeds != "" {
		Must(fmt.Sscanf(*modelSeeds, "%d-%d", &first, &last))
	}
	playSeeds(t, first, last)
}

func TestTwoNodesAgreeUnderMoreSeeds(t *testing.T) {
	Full(t)
	playSeeds(t, 4, 30)
}

func playSeeds(t *testing.T, first, last int) {
	t.Parallel()
	for seed := first; seed <= last; seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			g := newGame(t, uint64(seed))
			for range 3 {
				for range 25 {
					g.step()
				}
				g.heal()
				g.judge()
				g.acceptHolds()
			}
			t.Logf("the sender saw %d authorizations", len(g.book.seen))
		})
	}
}

// A side is a node, and what its operator knows of it.
type side struct {
	*world.Node
	name string
	// peer is the other node's first DID, which names it through every rotation.
	peer    string
	down    bool
	backups [][]byte
	// vacancy keeps the node's port from others while it is down.
	vacancy net.Listener
}

// A game is two nodes, of which a sends and b decides, and their operators' random steps.
type game struct {
	world.World
	*rand.Rand
	a, b  *side
	book  *book
	steps int
}

var gameLimits = tap.Constraints{Limits: tap.Limits{
	PerTransaction: "60", PerDay: "100", PerWeek: "220", PerMonth: "400", PerYear: "700", Currency: "USD",
}}

func newGame(t *testing.T, seed uint64) *game {
	w := world.New(t)
	w.Advance(time.Date(2040, 11, 20, 0, 30, 0, 0, time.UTC).Sub(w.Now()))
	// Erased messages cannot be recovered, so the nodes keep theirs for longer than a game.
	p := w.NewPair(gameLimits, world.Config(func(c *agentd.Config) { c.Transactions.Retention.Duration = 3650 * world.Day }))
	g := &game{World: w, Rand: rand.New(rand.NewPCG(seed, 0)), book: newBook()}
	g.a, g.b = &side{Node: p.A, name: "A", peer: p.B.DID}, &side{Node: p.B, name: "B", peer: p.A.DID}
	g.backUp(g.a)
	g.backUp(g.b)
	return g
}

func (g *game) sides() []*side { return []*side{g.a, g.b} }

func oneOf[T any](g *game, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *game) step() {
	g.steps++
	moves := slices.Concat(
		slices.Repeat([]func(*side){g.send}, 10),
		slices.Repeat([]func(*side){g.actOnTransaction}, 7),
		slices.Repeat([]func(*side){g.actOnConnection, g.outage, g.wait}, 3),
		slices.Repeat([]func(*side){g.restore}, 2),
		[]func(*side){g.connect, g.block, g.rotate, g.backUp},
	)
	s := oneOf(g, g.a, g.b)
	if s.down && g.IntN(3) == 0 {
		g.start(s)
	}
	if !s.down && g.blocks(s) && g.IntN(4) == 0 {
		g.block(s)
	}
	oneOf(g, moves...)(s)
	// Without a pause, the next step crosses this one's messages.
	if g.IntN(4) > 0 && g.linked() {
		g.quiet()
	}
}

// did logs a step. A node may refuse it, but must not fail.
func (g *game) did(s *side, err error, format string, args ...any) bool {
	g.T.Helper()
	g.T.Logf("%d, %s: %s %s (%v)", g.steps, g.Now().Format("01-02 15:04"), s.name, fmt.Sprintf(format, args...), err)
	if refusal, ok := errors.AsType[*api.Error](err); err != nil && (!ok || refusal.Status == 500) {
		g.T.Fatal(err)
	}
	return err == nil
}

func (g *game) terms() api.TransactionTerms {
	return api.TransactionTerms{
		Asset: world.Asset, Amount: tap.Amount(strconv.Itoa(20 + g.IntN(45))),
		ExpiresIn: api.Duration{Duration: oneOf(g, 0, 0, 3*time.Hour, 20*world.Day)},
	}
}

func (g *game) send(*side) {
	if g.a.down {
		return
	}
	open := slices.DeleteFunc(g.connections(g.a), func(c api.Connection) bool { return c.State != tap.Authorized })
	if len(open) == 0 {
		g.connect(g.a)
		g.approveWaiting()
		return
	}
	request := api.TransactionRequest{Connection: oneOf(g, open...).ID, TransactionTerms: g.terms()}
	sent, err := g.a.SendTransaction(g.T.Context(), request, 0)
	g.did(g.a, err, "sends %s as %s on %s, to expire in %v", request.Amount, sent.ID, request.Connection, request.ExpiresIn)
}

func (g *game) connect(*side) {
	if g.a.down {
		return
	}
	request := api.ConnectionRequest{Peer: g.a.peer, ConnectionTerms: api.ConnectionTerms{For: world.Customer, Constraints: gameLimits}}
	request.ExpiresIn.Duration = oneOf(g, 0, 3*time.Hour, 20*world.Day)
	for range g.IntN(3) {
		request.Transactions = append(request.Transactions, g.terms())
	}
	asked, err := g.a.RequestConnection(g.T.Context(), request)
	g.did(g.a, err, "asks for %s with %v, to expire in %v", asked.ID, asked.Attached, request.ExpiresIn)
}

// approveWaiting approves the newest connection that waits, so that a game does not go long without one.
func (g *game) approveWaiting() {
	if !g.linked() {
		return
	}
	g.quiet()
	if all := g.connections(g.b); len(all) > 0 && all[0].State.Undecided() {
		g.did(g.b, Err(g.b.ApproveConnection(g.T.Context(), all[0].ID, api.ConnectionApproval{})), "approves the connection %s", all[0].ID)
	}
}

// reason is a text by which the model knows that this step, and no other, ended a thread.
func (g *game) reason() string { return fmt.Sprint("step ", g.steps) }

func (g *game) actOnConnection(s *side) {
	if s.down {
		return
	}
	open := slices.DeleteFunc(g.connections(s), func(c api.Connection) bool { return c.State != tap.Authorized && !c.State.Undecided() })
	if len(open) == 0 {
		return
	}
	ctx, c := g.T.Context(), oneOf(g, open[0], oneOf(g, open...))
	switch choice := g.IntN(6); {
	case choice == 0:
		all := g.IntN(2) == 0
		_, err := s.EndConnection(ctx, c.ID, api.ConnectionCancellation{Reason: g.reason(), AndTransactions: all})
		g.did(s, err, "cancels the connection %s, and its transactions: %t", c.ID, all)
		g.noteReleases(s)
	case s == g.a:
	case choice == 1:
		g.did(s, Err(s.RejectConnection(ctx, c.ID, "")), "rejects the connection %s", c.ID)
	default:
		approval := api.ConnectionApproval{ReviewAbove: oneOf[tap.Amount](g, "", "35", "50")}
		g.did(s, Err(s.ApproveConnection(ctx, c.ID, approval)), "approves the connection %s, with review above %q", c.ID, approval.ReviewAbove)
	}
}

func (g *game) actOnTransaction(s *side) {
	if s.down {
		return
	}
	open := slices.DeleteFunc(g.transactions(s), func(t api.Transaction) bool {
		return t.State != tap.Pending && t.State != tap.Authorized && t.Reserved.IsZero()
	})
	if len(open) == 0 {
		return
	}
	ctx, t := g.T.Context(), oneOf(g, open[:min(len(open), 5)]...)
	switch choice := g.IntN(5); {
	case choice == 0:
		g.did(s, Err(s.CancelTransaction(ctx, t.ID, g.reason())), "cancels %s", t.ID)
		g.noteReleases(s)
	case s == g.b && choice == 1:
		g.did(s, Err(s.RejectTransaction(ctx, t.ID, g.reason())), "rejects %s", t.ID)
		g.noteReleases(s)
	case s == g.b && t.State == tap.Pending:
		// Under a hold, a person's approval is checked only against what the node remembers.
		if !g.holding(s) {
			g.did(s, Err(s.ApproveTransaction(ctx, t.ID, api.TransactionApproval{})), "approves %s", t.ID)
		}
	case s == g.b && choice < 4:
		if released, err := s.ReleaseTransaction(ctx, t.ID); g.did(s, err, "releases %s", t.ID) {
			g.book.release(released)
		}
	case t.State != tap.Pending:
		paid := api.Settlement{SettlementID: world.Settlement, Amount: oneOf[tap.Amount](g, "", "", "10")}
		settled, err := s.SettleTransaction(ctx, t.ID, paid)
		if g.did(s, err, "settles %s for %q", t.ID, paid.Amount) && s == g.b && t.State != tap.Settled {
			g.book.release(settled)
		}
	}
}

// noteReleases records what the decider freed by ending it in this step.
func (g *game) noteReleases(s *side) {
	for _, t := range g.transactions(s) {
		if s == g.b && t.Reason == g.reason() {
			g.book.release(t)
		}
	}
}

func (g *game) stop(s *side) {
	g.observe()
	if s.down {
		return
	}
	s.Stop()
	vacancy := Must(new(net.ListenConfig).Listen(g.T.Context(), "tcp", s.Config.Listen))
	g.T.Cleanup(func() { vacancy.Close() })
	go hangUp(vacancy)
	s.down, s.vacancy = true, vacancy
}

func hangUp(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		conn.Close()
	}
}

func (g *game) start(s *side) {
	s.vacancy.Close()
	s.Start()
	s.down = false
	g.did(s, nil, "starts")
}

func (g *game) outage(s *side) {
	if s.down {
		g.start(s)
		return
	}
	g.stop(s)
	g.did(s, nil, "stops")
}

// wait lets time pass. It is the only step that makes an outage long.
func (g *game) wait(s *side) {
	lengths := []time.Duration{4 * time.Hour, world.Day}
	if !g.linked() {
		lengths = append(lengths, 8*world.Day, 31*world.Day, 60*world.Day)
	}
	length := oneOf(g, lengths...)
	g.observe()
	g.Advance(length)
	g.did(s, nil, "waits %v", length)
}

func (g *game) block(s *side) {
	switch {
	case s.down:
	case g.blocks(s):
		g.did(s, Err(s.UnblockPeer(g.T.Context(), s.peer)), "unblocks")
	default:
		g.did(s, Err(s.BlockPeer(g.T.Context(), s.peer, api.PeerBlock{})), "blocks")
	}
}

func (g *game) rotate(s *side) {
	if !s.down && g.did(s, Err(s.RotateKey(g.T.Context())), "rotates its key") {
		s.backups = nil // They lack the new key.
		g.backUp(s)
	}
}

func (g *game) backUp(s *side) {
	if !s.down {
		s.backups = append(s.backups, g.Backup(s.Node))
		g.did(s, nil, "takes backup %d", len(s.backups)-1)
	}
}

func (g *game) restore(s *side) {
	g.stop(s)
	if s == g.b {
		g.book.heldSince = g.Now()
	}
	i := g.IntN(len(s.backups))
	s.vacancy.Close()
	g.Restore(s.Node, s.backups[i])
	s.down = false
	g.did(s, nil, "is restored from backup %d", i)
}

func (g *game) blocks(s *side) bool { return Must(s.Peer(g.T.Context(), s.peer)).Block != nil }

func (g *game) holding(s *side) bool { return Must(s.Status(g.T.Context())).Unreconciled > 0 }

func (g *game) linked() bool { return !g.a.down && !g.b.down && !g.blocks(g.a) && !g.blocks(g.b) }

var everyThread = api.ThreadFilter{Paging: api.Paging{Limit: 1000}}

func (g *game) connections(s *side) []api.Connection {
	return Must(s.Connections(g.T.Context(), everyThread)).Items
}

func (g *game) transactions(s *side) []api.Transaction {
	return Must(s.Transactions(g.T.Context(), everyThread)).Items
}

// heal ends every outage and block, and waits for quiet.
func (g *game) heal() {
	for _, s := range g.sides() {
		if s.down {
			g.start(s)
		}
		if g.blocks(s) {
			g.block(s)
		}
	}
	g.quiet()
	g.Advance(2 * time.Minute) // A node asks about an unknown thread once a minute at most.
	g.quiet()
}

// busy says what is still to be delivered or reconciled, or is "".
func (g *game) busy() string {
	for _, s := range slices.Repeat(g.sides(), 2) { // A delivery can cause a reply.
		if queued := Must(s.Outbox(g.T.Context(), api.Paging{})).Items; len(queued) > 0 {
			return fmt.Sprintf("%s has %d queued, the first %+v", s.name, len(queued), queued[0])
		}
		if r, err := s.Reconciliation(g.T.Context(), s.peer, 0); err == nil && r.State == api.Reconciling {
			return fmt.Sprintf("%s is reconciling: %s", s.name, r.Problem)
		}
	}
	return ""
}

// quiet moves the clock past back-offs until nothing is left to do. A jump spoils
// a handshake that it falls in, so each leaves twice as long before the next.
func (g *game) quiet() {
	g.T.Helper()
	pause, jumped := 40*time.Millisecond, time.Now()
	Eventually(g.T, "", func() string {
		busy := g.busy()
		if busy != "" && time.Since(jumped) > pause {
			g.Advance(10 * time.Minute)
			pause, jumped = min(2*pause, 3*time.Second), time.Now()
		}
		return busy
	})
}
