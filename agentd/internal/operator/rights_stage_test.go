package operator_test

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// sides is a set of the three nodes. The arbiter takes no part in payments, so
// rows that would disturb those run there.
type sides int

const (
	sender sides = 1 << iota
	decider
	arbiter
	both = sender | decider
)

// private stands for free text, which no event may hold.
const private = "Ana-Prieto-owes-rent"

var roomy = tap.Constraints{Limits: tap.Limits{PerDay: "100000", Currency: "USD"}}

var oneUnit = api.TransactionTerms{Asset: world.Asset, Amount: "1", Originator: world.Customer}

// A stage is what the rows of [rights] share.
type stage struct {
	world.World
	pair  *agentdtest.Pair
	sides map[sides]*side
	http  *http.Client
	// backend is a server that answers 404.
	backend string
	// consenting is a connection that waits for the customer, and referred a
	// transaction whose peer named a page to decide it on.
	consenting, referred string
}

// A side is one node, with a key and a console session for each of [keyNames].
type side struct {
	*stage
	*world.Node
	name     string
	peer     *world.Node
	keys     map[string]string
	sessions map[string]session
	secrets  []secret
	// seen is the last event that was looked at.
	seen uint64
}

type session struct{ cookie, form string }

// A secret is what only "admin" and the keys in may can learn from a node.
type secret struct {
	name, value, may string
	// logged is set if the stored log holds it all the same.
	logged bool
}

func (s *side) hide(name, value, may string) string {
	s.secrets = append(s.secrets, secret{name, value, may, false})
	return value
}

func newStage(w world.World) *stage {
	ctx := w.T.Context()
	backend := httptest.NewServer(http.NotFoundHandler())
	w.T.Cleanup(backend.Close)
	s := &stage{World: w, backend: backend.URL, http: backend.Client()}
	s.http.CheckRedirect = world.OneShot.CheckRedirect
	c := w.NewNode("arbiter")
	s.pair = w.NewPair(roomy, world.Config(func(config *agentd.Config) { config.Trust.Arbiter = c.DID }))
	a, b := s.pair.A, s.pair.B
	s.sides = map[sides]*side{
		sender:  {stage: s, Node: a, peer: b, name: "the sender"},
		decider: {stage: s, Node: b, peer: a, name: "the decider"},
		arbiter: {stage: s, Node: c, peer: a, name: "the arbiter"},
	}
	w.Trust(c, a, aps.Read)
	w.Trust(c, b, aps.Read)
	Must(b.ApproveConnection(ctx, s.pair.Connection, api.ConnectionApproval{ReviewAbove: "50"}))
	other := w.Connect(a, b, roomy)
	s.age()

	w.Serve(b, api.Service{})
	s.sides[decider].record("token")
	s.consenting = s.askConsent()
	s.referred = s.refer()
	for _, side := range s.sides {
		side.makeKeys(s.pair.Connection, other)
		side.offer()
	}
	return s
}

// age makes the records that take days: escalated disputes and dead letters.
func (s *stage) age() {
	b := s.sides[decider]
	b.record("dispute")
	b.record("dispute")
	s.Quiet(s.pair.A, s.pair.B)
	absent := s.Wallet(b.Node)
	for range 6 {
		Must(b.SendText(s.T.Context(), api.Text{Peer: absent.DID, Content: private}))
	}
	s.Advance(4 * world.Day)
	Eventually(s.T, 2, func() int { return len(Must(s.sides[arbiter].Disputes(s.T.Context(), api.Paging{})).Items) })
	s.Advance(0)
}

// offer makes invitations that stay open, and whose threads' ids would claim them.
func (s *side) offer() {
	attached := &api.ConnectionTerms{For: world.Customer, Transactions: []api.TransactionTerms{oneUnit}}
	for _, request := range []api.InvitationRequest{{Transaction: &oneUnit}, {Connection: attached}} {
		invitation := Must(s.CreateInvitation(s.T.Context(), request))
		s.hide("an invitation", invitation.ID, "connect")
		s.secrets = append(s.secrets, secret{"an offer's id", invitation.Connection + invitation.Transaction, "connect", true})
	}
}

func (s *stage) askConsent() string {
	id := s.requestConnection()
	consent := Must(s.pair.B.RequestConsent(s.T.Context(), id))
	s.ConnectionIs(s.pair.A, id, tap.PendingAuthorization)
	token := filepath.Base(consent.URL)
	s.sides[sender].hide("a consent page", token, "connect")
	s.sides[decider].hide("a consent page", token, "decide")
	s.sides[decider].hide("a consent code", strconv.Quote(consent.Code), "decide")
	return id
}

func (s *stage) refer() string {
	a, wallet := s.sides[sender], s.Wallet(s.pair.A)
	sent := Must(a.SendTransaction(s.T.Context(), api.TransactionRequest{Peer: wallet.DID, TransactionTerms: oneUnit}, 0))
	wallet.Collect()
	page := "https://wallet.example/" + a.hide("a peer's page", rand.Text(), "send")
	body := world.Object{"authorizationUrl": page, "expires": s.Now().Add(world.Day)}
	Contains(s.T, wallet.Send(world.ReplyMessage(wallet, tap.KindAuthorizationRequired, sent.ThreadID, body)), "202")
	Equal(s.T, Must(a.Transaction(s.T.Context(), sent.ID)).AuthorizationURL, page)
	return sent.ID
}

func (s *stage) requestConnection() string {
	terms := api.ConnectionTerms{For: world.Customer, ForName: private, Constraints: roomy}
	id := Must(s.pair.A.RequestConnection(s.T.Context(), api.ConnectionRequest{Peer: s.pair.B.DID, ConnectionTerms: terms})).ID
	s.ConnectionIs(s.pair.B, id, tap.Requested)
	return id
}

var formToken = regexp.MustCompile(`name="form" value="([^"]+)"`)

func (s *side) makeKeys(this, other string) {
	scopes := map[string]string{"send": "tx:send", "send-this": "tx:send:" + this, "send-other": "tx:send:" + other}
	s.keys, s.sessions = map[string]string{}, map[string]session{}
	for _, name := range keyNames {
		scope, ok := scopes[name]
		if !ok {
			scope = name
		}
		_, s.keys[name] = s.Key(s.Node, name, scope)
		s.hide("an API key", strings.TrimPrefix(s.keys[name], "Bearer "), "")
		if s == s.sides[arbiter] {
			continue
		}
		reader, _ := s.Key(s.Node, name+".read", scope, "read")
		signedIn := world.Fetch(s.T, "GET", Must(reader.ConsoleLink(s.T.Context())).URL, "")
		cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
		home := world.Fetch(s.T, "GET", s.AdminURL+"/console/", "", "Cookie", cookie)
		s.sessions[name] = session{cookie, formToken.FindStringSubmatch(home.Body)[1]}
	}
	s.loggedByKeys()
}
