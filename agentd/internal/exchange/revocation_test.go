package exchange_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/core"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage"
)

// copyOf starts a second node with n's keys and state, at another address.
func copyOf(w world.World, n *world.Node) *world.Node {
	backup := w.Backup(n)
	twin := w.Vacant("")
	Must(agentd.Restore(w.T.Context(), twin.Config, bytes.NewReader(backup), world.KeyFileOf(n)))
	twin.Start()
	return twin
}

func lineIs(w world.World, n *world.Node, id, want string) {
	w.T.Helper()
	Eventually(w.T, want, func() string {
		line := Must(n.PeerLine(w.T.Context(), id))
		var roles []string
		for _, link := range line.Links {
			role := string(link.Role)
			if link.Revoked {
				role += "!"
			}
			roles = append(roles, role)
		}
		if line.Contested {
			roles = append(roles, "contested")
		}
		return strings.Join(roles, " ")
	})
}

// successor returns a peer with a new key, and the from_prior by which p names it.
func successor(w world.World, n *world.Node, p *testpeer.Peer) (*testpeer.Peer, string) {
	next := w.Stranger(n)
	return next, Must(p.Packer.SignRotation(w.T.Context(), p.DID, next.DID, w.Now()))
}

func announce(p *testpeer.Peer, token string) testpeer.Response {
	m := p.Message(core.TypePing, world.Object{"response_requested": false})
	m.FromPrior = token
	return p.Send(m)
}

func rotated(w world.World, n *world.Node, p *testpeer.Peer) *testpeer.Peer {
	next, token := successor(w, n, p)
	announce(next, token)
	return next
}

func keyOf(p *testpeer.Peer) string { return p.Secrets[0].Key.Public.Multibase() }

func listBy(w world.World, signer *testpeer.Peer, edit func(*aps.RevocationList)) aps.Signed[aps.RevocationList] {
	list := aps.RevocationList{}.Next(signer.DID, w.Now())
	edit(&list)
	return Must(aps.Sign(list, signer.Secrets[0]))
}

// deliver has a stranger bring n a list in which signer revokes items.
func deliver(w world.World, n *world.Node, signer *testpeer.Peer, sequence int64, items ...string) {
	list := listBy(w, signer, func(l *aps.RevocationList) { l.Sequence, l.Revoked = sequence, items })
	bearer := w.Stranger(n).Agent()
	bearer.Shake()
	bearer.Do(bearer.Message(aps.TypeCredentials, aps.Credentials{RevocationLists: []aps.Signed[aps.RevocationList]{list}}))
}

func spend(p *testpeer.Peer, connection string) testpeer.Response {
	return p.Send(world.TransferMessage(p, connection, "1"))
}

// inTimeIs lets time pass until a transaction has a state, since a refused sender backs off.
func inTimeIs(w world.World, n *world.Node, id string, want tap.State) (view api.Transaction) {
	w.T.Helper()
	Eventually(w.T, want, func() tap.State {
		if view = Must(n.Transaction(w.T.Context(), id)); view.State != want {
			w.Advance(10 * time.Second)
		}
		return view.State
	})
	return view
}

func TestACopyOfACompromisedNodeNeverSpends(t *testing.T) {
	for _, order := range []string{"compromise first", "rotation first"} {
		t.Run(order, func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			p := w.NewPair(world.Limited)
			open := p.Transfer("100")
			w.Quiet(p.A, p.B)
			thief := copyOf(w, p.A)
			w.Reconciled(thief, p.B.DID)
			var stolen string
			if order == "rotation first" {
				stolen = Must(thief.RotateKey(ctx)).DID
				lineIs(w, p.B, p.A.DID, "earlier present")
			}
			fresh := Must(p.A.CompromiseKey(ctx)).DID
			w.Blocked(p.B, p.A.DID)
			if stolen == "" {
				stolen = Must(thief.RotateKey(ctx)).DID
			}
			lineIs(w, p.B, p.A.DID, "earlier! present!")
			Equal(t, len(w.Logged(p.B, "peer.revoked")), 1)
			thiefIsRefused := func() {
				sent := Must(thief.SendTransaction(ctx, world.Transfer(p.Connection, "1"), 0))
				Contains(t, inTimeIs(w, thief, sent.ID, tap.Rejected).Reason, "A2A-009")
			}
			Must(p.A.CancelTransaction(ctx, open.ID, "not needed"))
			w.Quiet(p.A)
			w.Advance(31 * world.Day)
			Equal(t, Must(p.B.UnblockPeer(ctx, stolen)).Block.Lasting, true)
			thiefIsRefused()

			for _, id := range []string{stolen, p.A.DID} {
				Contains(t, Err(p.B.SettlePeer(ctx, p.A.DID, id)), "is revoked")
			}
			Must(p.B.SettlePeer(ctx, p.A.DID, fresh))
			lineIs(w, p.B, fresh, "dismissed! dismissed! present")
			inTimeIs(w, p.B, open.ID, tap.Cancelled)
			w.Grants(p.A, p.B, aps.Transact, true)
			Equal(t, p.Transfer("100").State, tap.Authorized)
			thiefIsRefused()
		})
	}
}

func TestACompromiseReachesAPeerThatWasAway(t *testing.T) {
	for _, days := range []int{8, 60} {
		t.Run(fmt.Sprint(days), func(t *testing.T) {
			w, ctx := world.New(t), t.Context()
			p := w.NewPair(world.Limited)
			w.Quiet(p.A, p.B)
			p.B.Stop()
			known := p.A.DID
			Must(p.A.RotateKey(ctx)) // B knows only the DID before this one.
			Must(p.A.CompromiseKey(ctx))
			lapsing := Must(p.A.SendText(ctx, api.Text{Peer: p.B.DID, Content: "no fact"}))
			w.Advance(time.Duration(days) * world.Day)
			p.A.Stop()
			p.A.Start()
			Eventually(t, false, func() bool { // The sweep has run, and kept the notice.
				return strings.Contains(fmt.Sprint(Must(p.A.Outbox(ctx, api.Paging{})).Items), lapsing.ID)
			})
			p.B.Start()
			w.QuietAfterOutage(p.A)
			lineIs(w, p.B, known, "present!")
		})
	}
}

func TestACompromiseRevokesThePassportAndEveryKey(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("A")
	second := Must(n.RotateKey(ctx)).DID
	passport := Must(n.Passport(ctx))
	Must(n.CompromiseKey(ctx))
	revoked := Must(n.Revocations(ctx)).Claims.Revoked
	for _, item := range []string{passport.Hash(), second, strings.TrimPrefix(second, "did:key:"), strings.TrimPrefix(n.DID, "did:key:")} {
		if !slices.Contains(revoked, item) {
			t.Errorf("%s is not revoked", item)
		}
	}
}

func TestARevocationTakesTheWholeLine(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	issuer := w.Stranger(n)
	Must(n.TrustIssuer(ctx, api.Issuer{DID: issuer.DID, MaxTier: 3}))
	sequence := int64(0)
	for name, revoke := range map[string]func(first, last *testpeer.Peer){
		"by the first DID": func(first, _ *testpeer.Peer) { deliver(w, n, first, 1, keyOf(first)) },
		"naming the first": func(first, last *testpeer.Peer) { deliver(w, n, last, 1, first.DID) },
		"by the operator":  func(first, _ *testpeer.Peer) { Must(n.RevokePassport(ctx, first.DID)) },
		"by an issuer":     func(first, _ *testpeer.Peer) { sequence++; deliver(w, n, issuer, sequence, keyOf(first)) },
		"under a higher list": func(first, last *testpeer.Peer) {
			deliver(w, n, last, 1<<50, "a token")
			deliver(w, n, first, 1, keyOf(first))
		},
	} {
		t.Log(name)
		first, connection := w.ConnectWallet(n, world.Limited)
		last := rotated(w, n, rotated(w, n, first))
		Contains(t, spend(last, connection), "202")
		revoke(first, last)
		Contains(t, spend(last, connection), "A2A-009")
		Contains(t, spend(rotated(w, n, last), connection), "A2A-009")
		lineIs(w, n, first.DID, "earlier! earlier! earlier! present!")
		Equal(t, w.Used(n, connection), "1")
	}

	// A key that is revoked before it is met stays so without its issuer.
	unmet := w.Stranger(n)
	deliver(w, n, issuer, 100, keyOf(unmet))
	Must(n.RemoveIssuer(ctx, issuer.DID))
	Equal(t, Must(n.TrustPeer(ctx, unmet.DID, aps.Transact)).Block.Lasting, true)

	// One peer cannot revoke another.
	victim, connection := w.ConnectWallet(n, world.Limited)
	deliver(w, n, issuer, 101, keyOf(victim), victim.DID)
	Contains(t, spend(victim, connection), "202")
}

func TestAStrangersRevocationFollowsItsKey(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	first := w.Stranger(n)
	first.Agent().Shake()
	next := rotated(w, n, first)
	deliver(w, n, first, 1, keyOf(first))
	Equal(t, Must(n.TrustPeer(t.Context(), next.DID, aps.Transact)).Block.Lasting, true)
	Contains(t, next.Agent().Greet().Response, "A2A-009")
}

func TestTwoHoldersOfOneKeyContestThePeer(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B", world.Config(func(c *agentd.Config) {
		c.Transactions.ReviewAbove, c.Transactions.ReviewCurrency = "50", "USD"
	}))
	first, connection := w.ConnectWallet(n, world.Limited)
	thief := rotated(w, n, first)
	Contains(t, thief.Send(world.TransferMessage(thief, connection, "60")), "202")
	waiting := Must(n.Transactions(ctx, api.ThreadFilter{})).Items[0]
	owner := rotated(w, n, first)
	lineIs(w, n, first.DID, "earlier present rival contested")
	Equal(t, len(w.Logged(n, "peer.contested")), 1)
	Contains(t, spend(thief, connection), "A2A-009", "contested")
	Contains(t, spend(owner, connection), "A2A-009", "contested")
	Contains(t, Err(n.ApproveTransaction(ctx, waiting.ID, api.TransactionApproval{})), "A2A-009")

	busy, _ := w.ConnectWallet(n, world.Limited)
	Contains(t, Err(n.SettlePeer(ctx, first.DID, busy.DID)), "never merged")
	Contains(t, Err(n.SettlePeer(ctx, first.DID, first.DID)), "has rotated")
	Contains(t, Err(n.SettlePeer(ctx, first.DID, "")), "--as")
	Must(n.SettlePeer(ctx, first.DID, owner.DID))
	Equal(t, len(w.Logged(n, "peer.settled")), 1)

	// The thief can neither spend, nor stop the owner by rotating again or by its own word.
	deliver(w, n, thief, 1<<50, owner.DID, keyOf(owner), keyOf(first))
	for _, p := range []*testpeer.Peer{thief, rotated(w, n, thief), rotated(w, n, first)} {
		Contains(t, spend(p, connection), "A2A-009", "settled")
	}
	Contains(t, spend(owner, connection), "202")
	Equal(t, w.Used(n, connection), "1")
}

func TestAContestedIssuerVouchesForNobody(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	issuer, subject := w.Stranger(n), w.Stranger(n)
	Must(n.TrustIssuer(ctx, api.Issuer{DID: issuer.DID, MaxTier: 3}))
	claims := aps.NewAttestation("", issuer.DID, subject.DID, aps.Standing{Tier: 3}, w.Now(), time.Time{})
	Must(n.Import(ctx, Must(aps.Sign(claims, issuer.Secrets[0])).JSON()))
	tier := func() aps.Tier { return Must(n.Peer(ctx, subject.DID)).Trust.Standing.Tier }
	owner := rotated(w, n, issuer)
	Equal(t, tier(), 3)
	rotated(w, n, issuer)
	Equal(t, tier(), 0)
	Must(n.SettlePeer(ctx, issuer.DID, owner.DID))
	Equal(t, tier(), 0) // Either holder could have signed it.
}

// webWallet returns a plain did:web peer with a connection, and the document that its domain serves.
func webWallet(w world.World, n *world.Node) (*testpeer.Peer, string, *atomic.Pointer[did.Document]) {
	served := new(atomic.Pointer[did.Document])
	server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
		OK(w.T, json.NewEncoder(rw).Encode(served.Load()))
	}))
	w.T.Cleanup(server.Close)
	first, connection := w.ConnectWallet(n, world.Limited)
	web := w.Stranger(n)
	served.Store(world.Become(web, did.NewWeb(Must(url.Parse(server.URL)))))
	Contains(w.T, announce(web, Must(first.Packer.SignRotation(w.T.Context(), first.DID, web.DID, w.Now()))), "202")
	return web, connection, served
}

func TestADIDWebMovesOnlyByItsDocumentOrTheOperator(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	for _, confirmer := range []string{"document", "operator"} {
		web, connection, served := webWallet(w, n)
		next, token := successor(w, n, web)
		for range 2 {
			Contains(t, announce(next, token), "401", "alsoKnownAs")
		}
		Contains(t, spend(next, connection), "401")
		Contains(t, spend(web, connection), "202")
		Equal(t, fmt.Sprint(Must(n.PeerLine(ctx, web.DID)).Proposed), "["+next.DID+"]")

		if confirmer == "document" {
			doc := *served.Load()
			doc.AlsoKnownAs = []string{next.DID}
			served.Store(&doc)
			w.Advance(time.Minute)
		} else {
			Must(n.SettlePeer(ctx, web.DID, next.DID))
		}
		Contains(t, announce(next, token), "202")
		Contains(t, spend(next, connection), "202")
		Equal(t, w.Used(n, connection), "2")

		// The key that moved it takes the new DID with it.
		deliver(w, n, web, 1, keyOf(web))
		Contains(t, spend(next, connection), "A2A-009")
	}
	Equal(t, len(w.Logged(n, "peer.move_proposed")), 2)
}

func TestAPlainDIDWebsRevokedKeyIsRefusedAndItsDomainGoesOn(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	web, connection, served := webWallet(w, n)
	deliver(w, n, web, 1, keyOf(web))
	Contains(t, spend(web, connection), "401", "key is revoked")
	renewed := w.Stranger(n)
	served.Store(world.Become(renewed, web.DID))
	w.Advance(time.Minute)
	Contains(t, spend(renewed, connection), "202")
}

func TestTheHandshakeRefusesARevokedPassport(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	issuer := w.Stranger(n)
	Must(n.TrustIssuer(t.Context(), api.Issuer{DID: issuer.DID, MaxTier: 3}))
	a := w.Stranger(n).Agent()
	deliver(w, n, issuer, 1, a.Passport.Hash())
	g := a.Greet()
	Contains(t, a.Send(a.Step(g, aps.TypeAuth, a.Auth(g))), "A2A-001", "passport is revoked")
	w.Advance(400 * world.Day)
	Contains(t, a.Peer.Agent().Greet().Response, "A2A-009") // A new passport does not help.
}

func TestTheInitiatorChecksTheRespondersProof(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	for _, field := range []string{"nothing", "proof", "challenge_response"} {
		responder := w.Stranger(n).Agent()
		var h aps.Handshake
		var established atomic.Bool
		server := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
			if r.Method != http.MethodPost {
				http.NotFound(rw, r)
				return
			}
			m := responder.Open(Must(io.ReadAll(r.Body))).Message
			var answer *didcomm.Message
			switch m.Type {
			case aps.TypeHello:
				greeting, _ := aps.NewGreeting("B", nil, w.Now())
				h.Hello = testpeer.Body[aps.Hello](m)
				h.Ack = aps.HelloAck{DID: responder.DID, PassportHash: responder.Passport.Hash(), Greeting: greeting}
				answer = responder.Message(aps.TypeHelloAck, h.Ack)
			case aps.TypeAuth:
				response := Must(h.AuthResp(testpeer.Body[aps.Auth](m), responder.Secrets[0], responder.Passport, aps.Credentials{}))
				body := testpeer.Body[world.Object](responder.Message(aps.TypeAuthResp, response))
				if field != "nothing" {
					body[field] = strings.Repeat("00", 64)
				}
				answer = responder.Message(aps.TypeAuthResp, body)
			default:
				established.Store(true)
				rw.WriteHeader(http.StatusAccepted)
				return
			}
			answer.Thread, answer.Ack = m.ThreadID(), []string{m.ID}
			rw.Header().Set("Content-Type", didcomm.MediaEncrypted)
			Must(rw.Write(responder.Pack(answer)))
		}))
		t.Cleanup(server.Close)
		Must(n.SetPeer(t.Context(), responder.DID, api.PeerSettings{URL: &server.URL}))
		Must(n.SendText(t.Context(), api.Text{Peer: responder.DID, Content: "hello"}))
		Eventually(t, true, func() bool {
			return established.Load() || !Must(n.Peer(t.Context(), responder.DID)).Cooldown.IsZero() ||
				slices.ContainsFunc(Must(n.Outbox(t.Context(), api.Paging{})).Items, func(q api.Queued) bool {
					return q.Peer == responder.DID && strings.Contains(fmt.Sprint(q), "A2A-001")
				})
		})
		Eventually(t, field == "nothing", func() bool { return Must(n.Peer(t.Context(), responder.DID)).Session != nil })
	}
}

func TestWhatIsQueuedWaitsForTheOwner(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	first := w.Wallet(n)
	thief := rotated(w, n, first)
	endpoint, arrived := thief.Listen()
	Must(n.SetPeer(ctx, first.DID, api.PeerSettings{URL: &endpoint}))
	Must(n.SendText(ctx, api.Text{Peer: first.DID, Content: "reachable"}))
	<-arrived
	w.Quiet(n)
	connect := world.ConnectMessage(thief, world.Limited)
	Contains(t, thief.Send(connect), "202")
	owner := rotated(w, n, first)
	pending := Must(n.Connections(ctx, api.ThreadFilter{})).Items[0]
	Must(n.CancelConnection(ctx, pending.ID, "stopped"))
	Eventually(t, true, func() bool {
		return strings.Contains(fmt.Sprint(Must(n.Outbox(ctx, api.Paging{})).Items), "revoked or contested")
	})
	Must(n.SetPeer(ctx, first.DID, api.PeerSettings{URL: new("")}))
	Must(n.SettlePeer(ctx, first.DID, owner.DID))
	Contains(t, testpeer.Text(owner.Collect()), "#Cancel")
}

// Format 1 kept a peer's earlier DIDs and the revoked items, and no line.
func TestARevocationStoredWithNoLineStillHolds(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("B")
	first, connection := w.ConnectWallet(n, world.Limited)
	last := rotated(w, n, first)
	deliver(w, n, first, 1, keyOf(first))
	n.Stop()
	line := regexp.MustCompile(`"line":\[.*?}\],`)
	world.Edit(t, n, func(tx storage.Tx) error {
		id := state.Hash(first.DID)
		record := Must(tx.Get("peers", id))
		Equal(t, line.Match(record), true)
		return tx.Put("peers", id, line.ReplaceAll(record, nil))
	})
	n.Start()
	Contains(t, spend(last, connection), "A2A-009")
	lineIs(w, n, first.DID, "earlier! present!")
}
