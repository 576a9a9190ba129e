// Package account serves an account holder their own page: the connections that
// can spend their money, and the means to lower, pause or revoke each.
//
// Nothing that passes through a requester's hands opens it. That takes a sign-in
// with the operator's identity provider, or a one-time link from the operator.
package account

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/wallet"
)

// Path is where the pages are served.
const Path = "/account/"

const (
	links    state.Temporary[holder] = "account_links"    // hash of the token
	lastLink state.Temporary[string] = "account_lastlink" // party key → hash of the token
	sessions state.Temporary[holder] = "account_sessions" // hash of the cookie

	sessionLifetime = 30 * time.Minute
)

// A holder is whose connections a link or a session opens.
type holder struct {
	Principal string `json:"principal"`
	// Only, if set, is the one connection that it opens.
	Only string `json:"only,omitempty"`
}

// owns reports whether the holder may see and restrict a connection. A request that was
// never approved is nobody's, since any stranger can make one and name any principal.
func (h holder) owns(c connections.Connection) bool {
	return c.Inner.Facts.Authorized && c.Payer() != "" && tap.SameID(c.Payer(), h.Principal) && (h.Only == "" || h.Only == c.ID)
}

// A Service serves customers their own pages.
type Service struct {
	Connections  *connections.Service
	Transactions *transactions.Service
	Wallet       *wallet.Wallet
	Log          *slog.Logger
	// LinkLifetime is how long a link can be opened.
	LinkLifetime time.Duration
	// SignInPath, under the node's URL, starts a sign-in with the operator's provider. It is "" if there is none.
	SignInPath string
	// Contact is where customers reach the operator, or "".
	Contact string
}

// Site returns who serves the pages that customers see.
func (s *Service) Site() pages.Site {
	site := pages.SiteAt(s.Connections.Trust.Self.Name, s.Connections.Trust.Self.URL)
	site.Contact = pages.Contact(s.Contact)
	return site
}

// Link returns a link that opens a customer's page, once. It replaces their earlier one.
func (s *Service) Link(ctx context.Context, customerID string) (api.SignIn, error) {
	home := s.Connections.Trust.Self.URL
	if home == "" {
		return api.SignIn{}, fault.Conflict("this node has no listener, so it cannot serve a customer's page")
	}
	token := strings.ToLower(rand.Text())
	return state.Write(ctx, s.Connections.DB, func(tx *state.Tx) (api.SignIn, error) {
		h := holder{Principal: customerID}
		subject := h.subject(tx)
		if subject == "" {
			return api.SignIn{}, fault.New(http.StatusNotFound, "not_found",
				"%.200q is not a customer, nor the principal of a connection that this node approved; "+
					"see `agentd customer list` and `agentd connection list`", customerID)
		}
		expires, party := tx.Now.Add(s.LinkLifetime).Truncate(time.Second), state.PartyKey(customerID)
		if earlier, ok := lastLink.Get(tx, party); ok {
			links.Delete(tx, earlier)
		}
		links.Put(tx, state.Hash(token), h, expires)
		lastLink.Put(tx, party, state.Hash(token), expires)
		events.Append(tx, "customer.link_created", subject, events.Data{"expires": expires.Format(time.RFC3339)})
		return api.SignIn{URL: home + Path + "link/" + token, Expires: expires}, nil
	})
}

// subject stands for the holder in events, which hold no personal id: the reference of
// their record, or else one of their connections. It is "" if they have neither.
func (h holder) subject(tx *state.Tx) string {
	if customer, ok := customers.Find(tx, h.Principal); ok {
		return customer.Reference
	}
	if owned := h.connections(tx); len(owned) > 0 {
		return owned[0].ID
	}
	return ""
}

// connections returns the holder's, newest first.
func (h holder) connections(tx *state.Tx) []connections.Connection {
	owned := slices.DeleteFunc(connections.OfPayer(tx, h.Principal), func(c connections.Connection) bool { return !h.owns(c) })
	slices.SortStableFunc(owned, func(a, b connections.Connection) int { return b.Created.Compare(a.Created) })
	return owned
}
