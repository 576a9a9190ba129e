package exchange_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

// sendTogether queues transfers of 1 in one commit.
func sendTogether(w world.World, p *agentdtest.Pair, count int, memo string) (ids []string) {
	request := api.BatchRequest{Connection: p.Connection}
	for range count {
		terms := api.TransactionTerms{Asset: world.Asset, Amount: "1", Memo: memo}
		request.Rows = append(request.Rows, api.BatchRow{Reference: uuid.NewString(), TransactionTerms: terms})
	}
	for _, row := range Must(p.A.SendBatch(w.T.Context(), request)).Rows {
		ids = append(ids, row.Transaction.ID)
	}
	return ids
}

func envelopeOf(t *testing.T, n *world.Node, id string) (e aps.Envelope, jws []byte) {
	kept := Must(n.TransactionEvidence(t.Context(), id))[0]
	OK(t, json.Unmarshal(kept.Envelope, &e))
	return e, []byte(kept.JWS)
}

func TestEachMessageOfABundleIsEvidenceByItself(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p := w.NewPair(tap.Constraints{Limits: tap.Limits{PerDay: "7", Currency: "USD"}}, carrier)
		ids := sendTogether(w, p, 11, "")
		w.Quiet(p.A, p.B)
		Equal(t, w.Used(p.A, p.Connection)+" "+w.Used(p.B, p.Connection), "7 7")

		sender := Must(w.Documents(p.A.DID))
		first, firstJWS := envelopeOf(t, p.B, ids[0])
		for _, id := range ids[1:] {
			e, jws := envelopeOf(t, p.B, id)
			Equal(t, fmt.Sprint(e.ID, e.Count), fmt.Sprint(first.ID, 11))
			OK(t, e.Verify(jws, sender))
			Contains(t, e.Verify(firstJWS, sender), "does not match")
			e.Inclusion = nil
			Contains(t, e.Verify(jws, sender), "does not match")
		}
		alone, _ := envelopeOf(t, p.B, p.Transfer("1").ID)
		Equal(t, alone.IsBundle(), false)
	})
}

func TestBundlesKeepToThePeersLimitOnSize(t *testing.T) {
	w := world.New(t)
	small := world.Config(func(c *agentd.Config) { c.Limits.EnvelopeBytes = 40 << 10 })
	p := w.Pair(w.NewNode("A"), w.NewNode("B", small), tap.Constraints{})
	largest := 0
	for _, id := range sendTogether(w, p, 30, strings.Repeat("é", 900)) {
		w.TxIs(p.A, id, tap.Authorized)
		e, _ := envelopeOf(t, p.B, id)
		largest = max(largest, e.Count)
	}
	Equal(t, largest > 1 && largest < 10, true)
	Equal(t, strings.Contains(w.Metrics(p.B), "e.p.me.res.limit"), false)
}

func TestOneRefusalInABundleCostsNoOtherMessage(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		forgetful := world.Config(func(c *agentd.Config) { c.Limits.MessageAge.Duration = time.Hour })
		p := w.Pair(w.NewNode("A", carrier), w.NewNode("B", carrier, forgetful), tap.Constraints{})
		p.B.Stop()
		stale := sendTogether(w, p, 2, "")
		w.Advance(2 * time.Hour)
		fresh := sendTogether(w, p, 3, "")
		p.A.Stop()
		p.B.Start()
		p.A.Start()
		for _, id := range fresh {
			w.TxIs(p.A, id, tap.Authorized)
		}
		for _, id := range stale {
			Contains(t, w.TxIs(p.A, id, tap.Rejected).Reason, "older than the limit")
		}
		e, _ := envelopeOf(t, p.B, fresh[2])
		Equal(t, e.Count, 5)
		w.Quiet(p.A, p.B)
	})
}

// refusedIn lists the messages of a bundle that an answer refuses one by one.
func refusedIn(t *testing.T, answer *didcomm.Message) string {
	var headers struct {
		Refused []struct {
			Index int `json:"index"`
		} `json:"refused_messages"`
	}
	OK(t, answer.DecodeExtra(&headers))
	return fmt.Sprint(headers.Refused)
}

func TestABundleIsCheckedMessageByMessage(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	a, other := w.Agent(n, aps.Transact), w.Agent(n, aps.Transact)
	transfer := func() *didcomm.Message { return world.TransferMessage(a.Peer, "", "1") }
	stored := func() int { return len(Must(n.Transactions(t.Context(), api.ThreadFilter{})).Items) }

	first, second := transfer(), transfer()
	bundle := a.Carry(a.Bundle(first, second))
	Contains(t, a.Post(bundle), "202")
	replayed := a.Post(bundle)
	Contains(t, replayed, "400", "replay")
	Equal(t, refusedIn(t, replayed.Message), "[]") // It was refused whole, before any signature was checked.
	Contains(t, a.Post(a.Carry(a.Bundle(second, first))), "202")
	Equal(t, stored(), 2)

	sign := func(by *didcomm.Packer, m *didcomm.Message) []byte {
		return Must(by.Pack(t.Context(), m, didcomm.PackOptions{Sign: true}))
	}
	parts := [][]byte{
		sign(other.Packer, world.TransferMessage(other.Peer, "", "1")), sign(a.Packer, transfer()), Must(transfer().MarshalJSON()),
		sign(a.Packer, a.Message(core.TypeDeliveryRequest, world.Object{"limit": 1})),
	}
	answer := a.Post(a.Carry(Must(a.Session.SealBundle(uuid.NewString(), parts, a.Secrets[0], a.Node, a.Now()))))
	Equal(t, fmt.Sprint(answer.Status, " ", refusedIn(t, answer.Message)), "400 [{0} {2} {3}]")
	Equal(t, stored(), 3)

	// The rate of 10 a minute has a burst of 3.
	Must(n.LimitPeer(t.Context(), other.DID, map[aps.Class]int{aps.Transact: 10}))
	var many []*didcomm.Message
	for range 8 {
		many = append(many, world.TransferMessage(other.Peer, "", "1"))
	}
	Contains(t, other.Post(other.Carry(other.Bundle(many...))), "429")
	Equal(t, stored(), 6)
}

func TestOfCopiesOfABundleThatArriveTogetherOneIsTaken(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	a := w.Agent(n, aps.Transact)
	Must(n.LimitPeer(t.Context(), a.DID, map[aps.Class]int{aps.Transact: 6000}))
	for range 4 {
		bundle := a.Carry(a.Bundle(world.TransferMessage(a.Peer, "", "1"), world.TransferMessage(a.Peer, "", "1")))
		var copies sync.WaitGroup
		var taken atomic.Int32
		for range 6 {
			copies.Go(func() {
				if a.Post(bundle).Status == http.StatusAccepted {
					taken.Add(1)
				}
			})
		}
		copies.Wait()
		Equal(t, taken.Load(), 1)
	}
}
