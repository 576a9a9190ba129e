package account

import (
	"embed"
	"errors"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/protocols/tap"
)

//go:embed *.html
var files embed.FS

var templates = pages.Parse(files, nil)

// mostEnded bounds the ended connections that the first page lists.
const mostEnded = 20

// Handler serves everything under [Path].
func (s *Service) Handler() http.Handler {
	const one = Path + "connections/{id}"
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+Path+"{$}", s.showAll)
	mux.HandleFunc("GET "+Path+"link/{token}", s.showLink)
	mux.HandleFunc("POST "+Path+"link/{token}", s.posted(s.useLink))
	mux.HandleFunc("POST "+Path+"sign-out", s.posted(s.signOut))
	mux.HandleFunc("GET "+one, s.showOne)
	mux.HandleFunc("GET "+one+"/limits", func(w http.ResponseWriter, r *http.Request) { s.showLimits(w, r, nil) })
	mux.HandleFunc("POST "+one+"/limits", s.posted(s.setLimits))
	mux.HandleFunc("POST "+one+"/pause", s.posted(s.setPaused(true)))
	mux.HandleFunc("POST "+one+"/resume", s.posted(s.setPaused(false)))
	mux.HandleFunc("GET "+one+"/revoke", s.showRevoke)
	mux.HandleFunc("POST "+one+"/revoke", s.posted(s.revoke))
	return http.NewCrossOriginProtection().Handler(mux)
}

func (s *Service) redirect(w http.ResponseWriter, r *http.Request, page string) {
	http.Redirect(w, r, s.Site().Base+Path+page, http.StatusSeeOther)
}

func (s *Service) fail(w http.ResponseWriter, err error) {
	switch site := s.Site(); {
	case errors.Is(err, errSignedOut):
		templates.Render(w, http.StatusUnauthorized, site, "signed-out", "Your payment permissions", s.SignInPath)
	case errors.Is(err, errNotYours):
		templates.Fail(w, site, "Not found", err)
	case fault.Of(err).Status == http.StatusConflict:
		// The cause is for the operator: it may name commands and other parties.
		s.Log.Warn("a customer's change could not take effect", "error", err)
		templates.Fail(w, site, "Nothing was changed", fault.Conflict("that cannot be done just now; go back and reload the page, or contact %s", site.Name))
	default:
		templates.Fail(w, site, "Nothing was changed", err)
	}
}

// errNotYours is the same for another customer's connection and for none.
var errNotYours = fault.New(http.StatusNotFound, "not_found", "you have no such permission")

// own returns the connection that a request names, if it is the visitor's.
func (s *Service) own(tx *state.Tx, r *http.Request) (connections.Connection, error) {
	h, err := s.holder(tx, r)
	if err != nil {
		return connections.Connection{}, err
	}
	c, _ := connections.Peek(tx, r.PathValue("id"))
	if !h.owns(c) {
		return connections.Connection{}, errNotYours
	}
	return c, nil
}

type overview struct {
	FormToken, SignInPath string
	// Holder is the name on the customer's record, or else their id.
	Holder        string
	Partial       bool
	Active, Ended []permission
}

func (s *Service) showAll(w http.ResponseWriter, r *http.Request) {
	page, err := state.Read(r.Context(), s.Connections.DB, func(tx *state.Tx) (overview, error) {
		h, err := s.holder(tx, r)
		if err != nil {
			return overview{}, err
		}
		page := overview{FormToken: s.formToken(s.browser(r)), SignInPath: s.SignInPath, Holder: h.Principal, Partial: h.Only != ""}
		if customer, _ := customers.Find(tx, h.Principal); customer.Name != "" && !page.Partial {
			page.Holder = customer.Name
		}
		for _, c := range h.connections(tx) {
			if c.State == tap.Authorized {
				page.Active = append(page.Active, s.permission(tx, c))
			} else if len(page.Ended) < mostEnded {
				page.Ended = append(page.Ended, s.permission(tx, c))
			}
		}
		return page, nil
	})
	if err != nil {
		s.fail(w, err)
		return
	}
	templates.Render(w, http.StatusOK, s.Site(), "account", "Your payment permissions", page)
}

type detail struct {
	permission
	FormToken, Done string
	// Open counts the payments that are authorized and not yet paid.
	Open     int
	Payments []Payment
	// Older is the cursor of the next page of payments, and Later is set on any but the first.
	Older string
	Later bool
	Form  *limitsForm
}

func (s *Service) detail(tx *state.Tx, r *http.Request) (detail, error) {
	c, err := s.own(tx, r)
	if err != nil {
		return detail{}, err
	}
	return detail{permission: s.permission(tx, c), FormToken: s.formToken(s.browser(r)), Open: s.Transactions.CountOpen(tx, c.ID)}, nil
}

func (s *Service) showOne(w http.ResponseWriter, r *http.Request) {
	const pageSize = 20
	cursor := r.URL.Query().Get("older")
	page, err := state.Read(r.Context(), s.Connections.DB, func(tx *state.Tx) (detail, error) {
		page, err := s.detail(tx, r)
		if err != nil {
			return page, err
		}
		listed, err := transactions.OnConnection(tx, page.ID, api.Paging{Cursor: cursor, Limit: pageSize})
		for _, t := range listed.Items {
			page.Payments = append(page.Payments, paymentOf(tx, t))
		}
		page.Older, page.Later, page.Done = listed.Next, cursor != "", r.URL.Query().Get("done")
		return page, err
	})
	if err != nil {
		s.fail(w, err)
		return
	}
	templates.Render(w, http.StatusOK, s.Site(), "permission", "Payment permission", page)
}

func (s *Service) showRevoke(w http.ResponseWriter, r *http.Request) {
	page, err := state.Read(r.Context(), s.Connections.DB, func(tx *state.Tx) (detail, error) { return s.detail(tx, r) })
	if err != nil {
		s.fail(w, err)
		return
	}
	templates.Render(w, http.StatusOK, s.Site(), "revoke", "Revoke this permission?", page)
}
