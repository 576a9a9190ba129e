// Package consent lets a connection's principal decide it on a web page.
//
// The page's URL passes through the requester's hands, so holding it is never
// enough to approve. The customer also gives a one-time code that only the
// operator's side learns, or signs in with the operator's identity provider.
package consent

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/signin"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/account"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/wallet"
)

// Path is where consent pages are served.
const Path = "/consent/"

// SignInPath starts a sign-in that leads to the customer's own page. It is served here
// so that the provider needs to know only one redirect URI.
const SignInPath = Path + "sign-in"

// EventRequested is the event of a new page and code.
const EventRequested = "consent.requested"

const attempts = 5

const (
	requests state.Temporary[request] = "consents"       // connection id
	tokens   state.Temporary[string]  = "consent_tokens" // token → connection id
)

// A request is a connection's one live page. Its code is derived from its
// token by the wallet, so the store holds no code.
type request struct {
	Token    string    `json:"token"`
	Expires  time.Time `json:"expires"`
	Failures int       `json:"failures,omitzero"`
	// SignedIn is the hash of the browser in which the principal signed in.
	SignedIn string `json:"signed_in,omitempty"`
}

// A Service serves consent pages.
type Service struct {
	Connections *connections.Service
	Accounts    *account.Service
	Wallet      *wallet.Wallet
	Log         *slog.Logger
	// Automatic answers every Connect with a page.
	Automatic bool
	Lifetime  time.Duration
	// SignIn has a customer sign in, and PrincipalClaim must then name the connection's principal.
	SignIn         *signin.Client
	PrincipalClaim string
}

func (s *Service) base() string { return s.Connections.Trust.Self.URL + Path }

func (s *Service) code(r request) string {
	return fmt.Sprintf("%08d", binary.BigEndian.Uint64(s.Wallet.MAC("consent code", []byte(r.Token)))%1e8)
}

func (s *Service) view(connectionID string, r request) api.Consent {
	return api.Consent{Connection: connectionID, URL: s.base() + r.Token, Code: s.code(r), AttemptsLeft: attempts - r.Failures, Expires: r.Expires}
}

// Opened offers the page for a new request, if that is automatic.
func (s *Service) Opened(tx *state.Tx, c *connections.Connection) {
	if s.Automatic && s.Connections.Trust.Self.URL != "" {
		tx.As(state.ActorNode, func() {
			_, err := s.begin(tx, c.ID)
			tx.Check(err)
		})
	}
}

// Request sends the requester a new page, which replaces any earlier one.
func (s *Service) Request(ctx context.Context, id string) (api.Consent, error) {
	if s.Connections.Trust.Self.URL == "" {
		return api.Consent{}, fault.Conflict("this node has no listener, so it cannot serve a consent page")
	}
	return state.Write(ctx, s.Connections.DB, func(tx *state.Tx) (api.Consent, error) { return s.begin(tx, id) })
}

func (s *Service) begin(tx *state.Tx, id string) (consent api.Consent, err error) {
	_, err = s.Connections.Change(tx, id, func(c *connections.Connection) error {
		if err := c.Pending(tx, "ask for consent"); err != nil {
			return err
		}
		r := request{Token: strings.ToLower(rand.Text()), Expires: tx.Now.Add(min(s.Lifetime, c.Expires.Sub(tx.Now))).Truncate(time.Second)}
		requests.Put(tx, c.ID, r, r.Expires)
		tokens.Put(tx, r.Token, c.ID, r.Expires.Add(7*24*time.Hour)) // so that a late visitor is told what became of it
		consent = s.view(c.ID, r)
		c.Inner.Facts.AuthorizationRequired, c.AuthorizationURL = true, consent.URL
		c.Common().Send(tx, &tap.Reply{Kind: tap.KindAuthorizationRequired, Form: c.Form, AuthorizationURL: consent.URL, URLExpires: tap.Time{Time: r.Expires}})
		events.Append(tx, EventRequested, c.ID, events.Data{"expires": r.Expires.Format(time.RFC3339)})
		return nil
	})
	return consent, err
}

// Get returns a connection's live page and code.
func (s *Service) Get(ctx context.Context, id string) (api.Consent, error) {
	return state.Read(ctx, s.Connections.DB, func(tx *state.Tx) (api.Consent, error) { return s.live(tx, id) })
}

func (s *Service) live(tx *state.Tx, id string) (api.Consent, error) {
	c, err := connections.Lookup(tx, id)
	if err != nil {
		return api.Consent{}, err
	}
	r, ok := requests.Get(tx, c.ID)
	if !ok || !c.State.Undecided() {
		return api.Consent{}, fault.New(http.StatusNotFound, "not_found", "the connection has no live consent page; make one with `agentd connection consent %s`", c.ID)
	}
	return s.view(c.ID, r), nil
}

// Reveal adds the code to an event that announced one, while it can be used.
func (s *Service) Reveal(tx *state.Tx, event *api.Event) {
	if event.Type == EventRequested {
		consent, _ := s.live(tx, event.Subject)
		event.ConsentCode = consent.Code
	}
}

// open returns the request behind a page's token, if it can still be decided.
func open(tx *state.Tx, token string) (connections.Connection, request, error) {
	id, known := tokens.Get(tx, token)
	c, _ := connections.Peek(tx, id)
	r, live := requests.Get(tx, id)
	switch {
	case !known:
		return c, r, fault.New(http.StatusNotFound, "not_found", "this link is not known here; check that it was copied whole")
	case !c.State.Undecided():
		return c, r, fault.New(http.StatusGone, "decided", "the request is already %s, and cannot be decided again", c.State)
	case !live || r.Token != token:
		return c, r, fault.New(http.StatusGone, "expired", "this link has expired; ask for a new one")
	}
	return c, r, nil
}
