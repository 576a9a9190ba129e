package exchange_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
)

func TestEveryErrorCodeOverTheWire(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	w.Serve(n, api.Service{})
	a, invocation := w.Granted(n)
	ping := func() *didcomm.Message { return a.Message(core.TypePing, world.Object{"response_requested": false}) }
	call := func(change func(*aps.Invocation)) string {
		v := invocation
		change(&v)
		return a.Do(a.Message(aps.TypeInvoke, v))
	}
	Contains(t, failAuth(w.Stranger(n).Agent()), "A2A-001")
	Contains(t, a.Do(world.TransferMessage(a.Peer, "", "1")), "A2A-002")
	Contains(t, call(func(v *aps.Invocation) { v.Capability = "api:invoke:other" }), "A2A-003")

	unknown := w.Stranger(n)
	unknown.DID, unknown.Secrets[0].Key.ID, unknown.Dialect = "did:aps:nobody", "did:aps:nobody#key", didcomm.Signed
	unknown.Packer = didcomm.NewPacker(didcomm.Config{Secrets: func() []didcomm.Secret { return unknown.Secrets }, Resolver: did.NewCache(did.Options{
		Own: func() *did.Document {
			return &did.Document{ID: unknown.DID, Authentication: []did.Key{unknown.Secrets[0].Key}}
		},
	})})
	Contains(t, unknown.Send(unknown.Message(aps.TypeHello, world.Object{})), "A2A-006")
	sealed := a.Envelope(ping())
	sealed.Encrypted[30]++
	Contains(t, a.Post(a.Carry(sealed)), "A2A-007")

	a.Post(a.Seal(a.Message(aps.TypeInvoke, invocation)))
	a.Do(a.Message(aps.TypeDispute, aps.Case{Dispute: w.Complaint(a, aps.Exhibits{})}))
	Contains(t, call(func(*aps.Invocation) {}), "A2A-010")
	Must(n.RevokeToken(t.Context(), invocation.Chain.Leaf().ID))
	Contains(t, call(func(v *aps.Invocation) { v.Workflow = "another" }), "A2A-008")

	Must(n.LimitPeer(t.Context(), a.DID, map[aps.Class]int{aps.Read: 1}))
	a.Post(a.Seal(ping()))
	Contains(t, a.Post(a.Seal(ping())), "A2A-005")
	Must(n.BlockPeer(t.Context(), a.DID, api.PeerBlock{For: api.Duration{Duration: time.Minute}}))
	Contains(t, a.Post(a.Seal(ping())), "A2A-009")
	Contains(t, a.Greet().Response, "A2A-009")
	w.Advance(time.Hour)
	Contains(t, a.Post(a.Seal(ping())), "A2A-004")
	a.Shake()
}

// failAuth makes a handshake whose proof is wrong, and returns the node's last answer.
func failAuth(a *testpeer.Agent) testpeer.Response {
	g := a.Greet()
	if g.Response.Status != http.StatusOK {
		return g.Response
	}
	auth := a.Auth(g)
	auth.Proof = strings.Repeat("00", 64)
	return a.Send(a.Step(g, aps.TypeAuth, auth))
}

func TestCooldownsSurviveRestartsAndEndInTheBlacklist(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	a := w.Agent(n, aps.Read)
	for failures := 1; failures <= 21; failures++ {
		Contains(t, failAuth(a), "A2A-001", "the proof")
		if failures%3 == 0 {
			n.Stop()
			n.Start()
		}
		if wait := aps.Cooldown(failures); wait > 0 && failures < 21 {
			w.Advance(wait / 2)
			Contains(t, a.Greet().Response, "cooling down")
			w.Advance(wait / 2)
		}
	}
	Contains(t, a.Greet().Response, "A2A-009")
	w.Advance(30 * world.Day)
	a.Shake()
}

func TestARecordedHandshakeIsOfNoUse(t *testing.T) {
	w := world.New(t)
	n, other := w.NewNode("B"), w.NewNode("C")
	a := w.Agent(n, aps.Read)
	recorded := a.Shake()
	for range 4 { // enough for a cooldown, if these counted
		for _, m := range recorded {
			Contains(t, a.Send(m), "401", "A2A-001")
		}
		g := a.Greet()
		Contains(t, a.Send(a.Step(g, aps.TypeAuth, recorded[1].Body)), "another handshake")
		Contains(t, a.Send(a.Step(g, aps.TypeEstablished, aps.Established{SessionID: g.SessionID()})), "A2A-001")
	}

	// The node's own proof, reflected at it and at another node.
	g := a.Greet()
	var own aps.AuthResp
	OK(t, a.Send(a.Step(g, aps.TypeAuth, a.Auth(g))).Message.DecodeBody(&own))
	Contains(t, a.Send(a.Step(g, aps.TypeEstablished, recorded[2].Body)), "another handshake")
	for _, target := range []*world.Node{n, other} {
		mirror := w.Stranger(target).Agent()
		mirror.Passport = own.Passport
		g = mirror.Greet()
		Contains(t, mirror.Send(mirror.Step(g, aps.TypeAuth, aps.Auth{Passport: own.Passport, Proof: own.Proof, Transcript: Must(g.Transcript())})), "401", "A2A-001")
	}
	Equal(t, Must(n.Peer(t.Context(), a.DID)).Cooldown.IsZero(), true)
	a.Shake()
}

func TestARateRisesOnlyWhenBothSidesAgree(t *testing.T) {
	w := world.New(t)
	a, b := w.NewNode("A"), w.NewNode("B")
	Must(a.SetPeer(t.Context(), b.DID, api.PeerSettings{URL: &b.Endpoint}))
	Must(a.LimitPeer(t.Context(), b.DID, map[aps.Class]int{aps.Transact: 1000}))
	Must(a.Ping(t.Context(), b.DID))
	rate := func() aps.Rate { return Must(a.Peer(t.Context(), b.DID)).Rates[aps.Transact] }
	Equal(t, rate(), aps.Rate{PerMinute: 10, Burst: 3})
	Must(b.LimitPeer(t.Context(), a.DID, map[aps.Class]int{aps.Transact: 100}))
	Eventually(t, aps.Rate{PerMinute: 100, Burst: 30}, rate)
}

func TestAHandshakeCanRequireAttestations(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B", world.Config(func(c *agentd.Config) { c.Trust.RequiredAttestations = []string{"identity_verified"} }))
	a := w.Stranger(n).Agent()
	g := a.Greet()
	Contains(t, a.Send(a.Step(g, aps.TypeAuth, a.Auth(g))), "A2A-002", "identity_verified")
	w.Agent(n, aps.Invoke)
}
