package exchange_test

import (
	"sync"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestSessionsRenewAndAreErased(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p := w.NewPair(world.Limited, carrier)
		session := func() *api.Session { return Must(p.A.Peer(t.Context(), p.B.DID)).Session }
		first := session()
		w.Advance(57 * time.Minute)
		Equal(t, p.Transfer("1").State, tap.Authorized)
		Equal(t, session().ID != first.ID, true)
		w.Quiet(p.A, p.B)
		w.Advance(61 * time.Minute)
		Equal(t, session(), nil)
		Equal(t, p.Transfer("1").State, tap.Authorized)
	})
}

func TestBothSidesStartAtOnce(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		a, b := w.NewNode("A", carrier), w.NewNode("B", carrier)
		w.Trust(a, b, aps.Read)
		for range 5 {
			var wg sync.WaitGroup
			for from, to := range map[*world.Node]*world.Node{a: b, b: a} {
				wg.Go(func() { Must(from.SendText(t.Context(), api.Text{Peer: to.DID, Content: "hello"})) })
			}
			wg.Wait()
			w.Quiet(a, b)
			w.Advance(2 * time.Hour)
		}
		Equal(t, len(Must(a.Texts(t.Context(), api.Paging{})).Items)+len(Must(b.Texts(t.Context(), api.Paging{})).Items), 10)
	})
}

func TestALostSessionIsMadeAgain(t *testing.T) {
	world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
		p := w.NewPair(world.Limited, carrier)
		w.Quiet(p.A, p.B)
		// B alone passes the session's end, and erases it.
		p.A.Stop()
		w.Advance(2 * time.Hour)
		w.Advance(-2 * time.Hour)
		p.A.Start()
		Equal(t, Must(p.A.Peer(t.Context(), p.B.DID)).Session != nil && Must(p.B.Peer(t.Context(), p.A.DID)).Session == nil, true)
		Equal(t, p.Transfer("1").State, tap.Authorized)
	})
}

func TestEnvelopesAreBoundToTheirSession(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	a := w.Agent(n, aps.Read)
	text := a.Message(core.TypeBasicMessage, world.Object{"content": "once"})
	sealed := a.Seal(text)
	Contains(t, a.Post(sealed), "202")
	Contains(t, a.Post(sealed), "400", "A2A-007", "replay")
	Contains(t, a.Post(a.Seal(text)), "202") // a redelivery, in a new envelope
	Equal(t, len(Must(n.Texts(t.Context(), api.Paging{})).Items), 1)

	forged := a.Envelope(a.Message(core.TypePing, world.Object{}))
	forged.Proof.Signature = a.Envelope(text).Proof.Signature
	Contains(t, a.Post(a.Carry(forged)), "400", "A2A-007")
	other := w.Stranger(n)
	smuggled := Must(a.Session.Seal("1", other.Pack(other.Message(core.TypePing, world.Object{})), a.Secrets[0], n.DID, w.Now()))
	Contains(t, a.Post(a.Carry(smuggled)), "400", "A2A-007")

	Contains(t, a.Send(a.Message(core.TypePing, world.Object{})), "401", "A2A-001", "APS peer")
	Contains(t, Err(n.SetPeer(t.Context(), a.DID, api.PeerSettings{Plain: new(true)})), "can never be plain")

	w.Advance(time.Hour)
	Contains(t, a.Post(a.Seal(a.Message(core.TypePing, world.Object{}))), "401", "A2A-004")
}

func TestWhatAPeerClaimsOfItselfCountsForNothing(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	a := w.Stranger(n).Agent()
	a.Shake()
	standing := aps.Standing{Tier: 4, Reputation: new(1.0), Attestations: []string{"identity_verified", "platform_registered", "financial_cleared"}}
	own := Must(aps.Sign(aps.NewAttestation("", a.DID, a.DID, standing, w.Now(), time.Time{}), a.Secrets[0]))
	forged := Must(aps.Sign(aps.NewAttestation("", n.DID, a.DID, standing, w.Now(), time.Time{}), a.Secrets[0]))
	Contains(t, a.Do(a.Message(aps.TypeCredentials, aps.Credentials{Attestations: []aps.Signed[aps.Attestation]{own, forged}})), `"granted_operations":["read"]`)

	refused := world.TransferMessage(a.Peer, "", "1")
	Contains(t, a.Do(refused), core.TypeProblem, "A2A-002")
	// The refusal is final for that message, even once trust is given.
	Must(n.TrustPeer(t.Context(), a.DID, aps.Transact))
	Contains(t, a.Do(refused), aps.TypeNegotiation)
	Equal(t, len(Must(n.Transactions(t.Context(), api.ThreadFilter{})).Items), 0)
}

func TestARateRefusalLeavesNoMark(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	a := w.Agent(n, aps.Transact)
	for range 3 {
		Contains(t, a.Post(a.Seal(world.TransferMessage(a.Peer, "", "1"))), "202")
	}
	fourth := world.TransferMessage(a.Peer, "", "1")
	response := a.Post(a.Seal(fourth))
	Contains(t, response, "429", "A2A-005")
	Equal(t, response.Header.Get("Retry-After") != "" && len(response.Message.Ack) == 0, true)
	w.Advance(6 * time.Second)
	Contains(t, a.Post(a.Seal(fourth)), "202")
	Equal(t, len(Must(n.Transactions(t.Context(), api.ThreadFilter{})).Items), 4)
	Equal(t, testpeer.Text(a.Collect()), "")
}
