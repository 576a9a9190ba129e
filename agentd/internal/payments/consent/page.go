package consent

import (
	"crypto/hmac"
	"crypto/rand"
	"embed"
	"fmt"
	"net/http"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/protocols/tap"
)

//go:embed *.html
var files embed.FS

var templates = pages.Parse(files, nil)

// Handler serves everything under [Path].
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+Path+"{token}", func(w http.ResponseWriter, r *http.Request) { s.show(w, r, http.StatusOK, "") })
	mux.HandleFunc("POST "+Path+"{token}", s.decide)
	if s.SignIn.Issuer != "" {
		mux.HandleFunc("GET "+Path+"{token}/sign-in", s.signIn)
		mux.HandleFunc("GET "+Path+"callback", s.callback)
	}
	return http.NewCrossOriginProtection().Handler(mux)
}

func (s *Service) site() pages.Site {
	return pages.SiteAt(s.Connections.Trust.Self.Name, s.Connections.Trust.Self.URL)
}

func (s *Service) fail(w http.ResponseWriter, err error) {
	templates.Fail(w, s.site(), "Nothing was changed", err)
}

// browser returns the random name of the visitor's browser, giving it one if it has none.
func (s *Service) browser(w http.ResponseWriter, r *http.Request) string {
	cookie := &http.Cookie{Name: "consent", Value: rand.Text(), Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if strings.HasPrefix(s.base(), "https:") {
		cookie.Name, cookie.Secure = "__Host-consent", true // so that a sibling domain cannot plant one
	}
	if known, err := r.Cookie(cookie.Name); err == nil && len(known.Value) == len(cookie.Value) {
		return known.Value
	}
	http.SetCookie(w, cookie)
	return cookie.Value
}

// formToken ties a form to one page in one browser.
func (s *Service) formToken(browser, token string) string {
	return b64.Encode(s.Wallet.MAC("consent form", []byte(browser+" "+token)))
}

type pageData struct {
	api.Connection
	// Domain is the host of a did:web, and Vouched whether anyone trusted vouches for the requester.
	Domain   string
	Vouched  bool
	Payments []*tap.Transaction

	FormToken, SignInURL string
	SignedIn, CodeSpent  bool
	Problem              string
}

func (s *Service) show(w http.ResponseWriter, r *http.Request, status int, problem string) {
	token, browser := r.PathValue("token"), s.browser(w, r)
	data, err := state.Read(r.Context(), s.Connections.DB, func(tx *state.Tx) (pageData, error) {
		c, request, err := open(tx, token)
		if err != nil {
			return pageData{}, err
		}
		data := pageData{
			Connection: connections.View(tx, c), Vouched: s.Connections.Trust.Standing(tx, c.Inner.PeerID).Tier > 0,
			FormToken: s.formToken(browser, token), SignedIn: request.SignedIn == state.Hash(browser), CodeSpent: request.Failures >= attempts, Problem: problem,
		}
		for _, id := range c.Attached {
			if t, err := transactions.Lookup(tx, id); err == nil && t.State.Undecided() {
				data.Payments = append(data.Payments, &t.Transaction)
			}
		}
		return data, nil
	})
	if err != nil {
		s.fail(w, err)
		return
	}
	if home, err := did.WebURL(data.Peer); err == nil && strings.HasPrefix(data.Peer, "did:web:") {
		// Whoever can write under a path does not speak for the whole domain.
		data.Domain = home.Host + strings.TrimSuffix(strings.TrimSuffix(home.Path, "/did.json"), "/.well-known")
	}
	if s.SignIn.Issuer != "" {
		data.SignInURL = s.base() + token + "/sign-in"
	}
	templates.Render(w, status, s.site(), "consent", "Allow payments from your account?", data)
}

func (s *Service) decide(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 4096)
	token, browser, approve := r.PathValue("token"), s.browser(w, r), r.PostFormValue("decision") == "approve"
	if !hmac.Equal([]byte(r.PostFormValue("form")), []byte(s.formToken(browser, token))) || (!approve && r.PostFormValue("decision") != "deny") {
		s.fail(w, fault.New(http.StatusForbidden, "forbidden", "the form did not come from this page; open the link again, with cookies allowed"))
		return
	}
	code := strings.NewReplacer(" ", "", "-", "").Replace(r.PostFormValue("code"))
	problem, err := state.Write(state.WithActor(r.Context(), state.ActorCustomer), s.Connections.DB, func(tx *state.Tx) (string, error) {
		c, request, err := open(tx, token)
		if err != nil {
			return "", err
		}
		if approve && request.SignedIn != state.Hash(browser) {
			if problem := s.spend(tx, c.ID, request, code); problem != "" {
				return problem, nil // The failed attempt must be committed.
			}
		}
		requests.Delete(tx, c.ID)
		_, err = s.Connections.Change(tx, c.ID, func(c *connections.Connection) error {
			if approve {
				return s.Connections.Authorize(tx, c)
			}
			return connections.Deny(tx, c, tap.CodeRejectedByCustomer, "the request was denied on the consent page")
		})
		return "", err
	})
	switch {
	case err != nil && fault.Of(err).Status == http.StatusConflict:
		// The cause is for the operator: it may name commands and other parties.
		s.Log.Warn("a customer's approval could not take effect", "error", err)
		s.fail(w, fault.Conflict("the request cannot be approved just now; please contact %s", s.site().Name))
	case err != nil:
		s.fail(w, err)
	case problem != "":
		s.show(w, r, http.StatusForbidden, problem)
	case approve:
		templates.Notice(w, http.StatusOK, s.site(), "Approved", "Payments within these limits are now allowed. To end that, contact "+s.site().Name+". You can close this page.")
	default:
		templates.Notice(w, http.StatusOK, s.site(), "Denied", "No payments are allowed. You can close this page.")
	}
}

// spend uses one attempt at the code, and says what is wrong with it, if anything.
func (s *Service) spend(tx *state.Tx, connectionID string, r request, code string) string {
	switch {
	case r.Failures >= attempts:
		return "The code can no longer be used."
	case code == "":
		return "Enter the code to approve."
	case hmac.Equal([]byte(code), []byte(s.code(r))):
		return ""
	}
	r.Failures++
	requests.Put(tx, connectionID, r, r.Expires)
	if r.Failures == attempts {
		events.Append(tx, "consent.locked", connectionID, nil)
	}
	return fmt.Sprintf("That code is not right. Attempts left: %d.", attempts-r.Failures)
}
