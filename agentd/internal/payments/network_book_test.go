package payments_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

// A book is the model's own record of authorizations. No restore makes it forget.
type book struct {
	// seen holds, by transaction, the first authorization that the sender saw.
	seen map[string]authorization
	// made and kept are by the id of an Authorize: when the decider made it,
	// and what it left counted when it released the rest.
	made map[string]time.Time
	kept map[string]int
	// lost holds the Authorizes that both nodes had forgotten when their operators accepted.
	lost map[string]bool
	// heldSince is when the decider was restored, for as long as its hold lasts.
	heldSince time.Time
}

type authorization struct {
	message, connection string
	amount              int
	heard               time.Time
}

func newBook() *book {
	return &book{
		seen: map[string]authorization{}, made: map[string]time.Time{}, kept: map[string]int{}, lost: map[string]bool{},
	}
}

func whole(amount tap.Amount) int { return int(amount.Decimal().IntPart()) }

func authorizeSteps(t api.Thread) []api.Step {
	return slices.DeleteFunc(slices.Clone(t.History), func(s api.Step) bool { return s.What != string(tap.KindAuthorize) })
}

// release notes that the decider gave back what was not paid of a transaction.
func (b *book) release(t api.Transaction) {
	if t.State == tap.Settled && t.SettledAmount == "" {
		return
	}
	for _, step := range authorizeSteps(t.Thread) {
		b.kept[step.Message] = 0
		if t.State == tap.Settled {
			b.kept[step.Message] = whole(t.SettledAmount)
		}
	}
}

// spends returns what counts against a connection's limits.
func (b *book) spends(connection string) (spends []*spend) {
	for id, a := range b.seen {
		s := &spend{id: id, at: a.heard, amount: a.amount, authorized: a.connection == connection}
		if at, ok := b.made[a.message]; ok {
			s.at = at
		}
		if kept, ok := b.kept[a.message]; ok {
			s.amount = kept
		}
		spends = append(spends, s)
	}
	return spends
}

// observe copies into the book what the running nodes show, before they can lose it.
func (g *game) observe() {
	if !g.a.down {
		for _, t := range g.transactions(g.a) {
			_, noted := g.book.seen[t.ID]
			steps := authorizeSteps(t.Thread)
			if !noted && len(steps) > 0 && !g.book.lost[steps[0].Message] {
				g.book.seen[t.ID] = authorization{steps[0].Message, t.Connection, whole(t.Amount), steps[0].Time}
			} else if len(steps) == 0 && (t.State == tap.Authorized || t.State == tap.Settled) {
				g.T.Fatalf("the sender has %s with no Authorize", describe(t.Thread))
			}
		}
	}
	if g.b.down {
		return
	}
	decided := g.transactions(g.b)
	if !g.holding(g.b) {
		g.book.heldSince = time.Time{}
	}
	for _, t := range decided {
		for _, step := range authorizeSteps(t.Thread) {
			if _, noted := g.book.made[step.Message]; noted {
				continue
			}
			g.book.made[step.Message] = step.Time
			if !g.book.heldSince.IsZero() && step.Time.After(g.book.heldSince) {
				g.T.Fatalf("the decider authorized under a hold: %s", describe(t.Thread))
			}
		}
	}
}

func describe(t api.Thread) string {
	text := fmt.Sprintf("%s %s (%s):", t.ID, t.State, t.Reason)
	for _, step := range t.History {
		text += fmt.Sprintf(" %s by %s at %s;", step.What, step.By, step.Time.Format("01-02 15:04"))
	}
	return text
}

func (g *game) threads(s *side) map[string]api.Thread {
	all := map[string]api.Thread{}
	for _, c := range g.connections(s) {
		all[c.ID] = c.Thread
	}
	for _, t := range g.transactions(s) {
		all[t.ID] = t.Thread
	}
	return all
}

// disagreements lists the threads on which the two nodes differ.
func (g *game) disagreements() string {
	var found strings.Builder
	atA, atB := g.threads(g.a), g.threads(g.b)
	for id, sent := range atA {
		taken, ok := atB[id]
		if (ok && sent.State != taken.State) || (!ok && len(authorizeSteps(sent)) > 0) {
			fmt.Fprintf(&found, "\nA has %s\nB has %s\n", describe(sent), describe(taken))
		}
	}
	for id, taken := range atB {
		if _, ok := atA[id]; !ok {
			fmt.Fprintf(&found, "\nonly B has %s\n", describe(taken))
		}
	}
	return found.String()
}

// judge checks what must hold once the network is quiet.
func (g *game) judge() {
	Eventually(g.T, "", g.disagreements)
	g.observe()
	for _, s := range g.sides() {
		if !g.holding(s) {
			continue
		}
		// Only a restore of both nodes leaves a hold to the operator.
		Contains(g.T, g.Reconciled(s.Node, s.peer).Problem, "restored too")
	}
	for _, a := range g.book.seen {
		spends := g.book.spends(a.connection)
		for _, period := range modelPeriods {
			for _, s := range spends {
				if sum := total(spends, period.name, s.at); sum > period.limit {
					g.T.Fatalf("%s has %d authorized in %s, over its limit of %d", a.connection, sum, period.name(s.at), period.limit)
				}
			}
		}
	}
	if !g.holding(g.b) {
		g.judgeLedger()
	}
}

// judgeLedger checks that the decider counts all that the book does, so that it could not overspend later.
func (g *game) judgeLedger() {
	before := g.Now()
	for _, c := range g.connections(g.b) {
		for i, usage := range Must(g.b.Connection(g.T.Context(), c.ID)).Usage {
			period := modelPeriods[i].name
			want := total(g.book.spends(c.ID), period, before)
			if period(before) == period(g.Now()) && int(usage.Used.IntPart()) < want {
				g.T.Fatalf("%s has %s used in the %s, and the model %d", c.ID, usage.Used, usage.Period, want)
			}
		}
	}
}

// acceptHolds plays the operators of two nodes that were both restored. They
// write off the authorizations that both nodes have lost, and lift the holds.
func (g *game) acceptHolds() {
	if g.holding(g.b) {
		remembered := g.threads(g.b)
		maps.DeleteFunc(g.book.seen, func(id string, a authorization) bool {
			g.book.lost[a.message] = !slices.ContainsFunc(remembered[id].History, func(s api.Step) bool { return s.Message == a.message })
			return g.book.lost[a.message]
		})
	}
	for _, s := range g.sides() {
		if g.holding(s) {
			g.did(s, Err(s.Reconcile(g.T.Context(), s.peer, api.ReconciliationRequest{Accept: true})), "accepts its records")
		}
	}
	g.quiet()
	g.observe()
}
