package consent

import (
	"crypto/hmac"
	"crypto/rand"
	"embed"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/account"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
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
		mux.HandleFunc("GET "+SignInPath, func(w http.ResponseWriter, r *http.Request) { s.setOut(w, r, "") })
		mux.HandleFunc("GET "+Path+"callback", s.callback)
	}
	return http.NewCrossOriginProtection().Handler(mux)
}

func (s *Service) site() pages.Site { return s.Accounts.Site() }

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
	Sender   account.Sender
	Terms    account.Terms
	Payments []account.Payment
	Existing []existing

	FormToken, SignInURL string
	SignedIn, CodeSpent  bool
	Problem              string
}

func (s *Service) describe(tx *state.Tx, c connections.Connection, token string) pageData {
	data := pageData{Connection: connections.View(tx, c), Sender: s.Accounts.SenderOf(tx, c), Terms: account.TermsOf(tx, c)}
	if s.SignIn.Issuer != "" {
		data.SignInURL = s.base() + token + "/sign-in"
	}
	return data
}

// An existing connection is one that the same requester has for the same principal. Whoever
// holds the page's URL sees it, so it has only what the requester was told on approval.
type existing struct {
	Since   time.Time
	Amounts []account.Limit
}

func existingBeside(tx *state.Tx, asked connections.Connection) (found []existing) {
	for _, c := range connections.OfPayer(tx, asked.Payer()) {
		if c.Inner.PeerID == asked.Inner.PeerID && c.State == tap.Authorized && !c.Unannounced {
			found = append(found, existing{c.Created, account.TermsOf(tx, c).Amounts})
		}
	}
	return found
}

func (s *Service) show(w http.ResponseWriter, r *http.Request, status int, problem string) {
	token, browser := r.PathValue("token"), s.browser(w, r)
	data, err := state.Read(r.Context(), s.Connections.DB, func(tx *state.Tx) (pageData, error) {
		c, request, err := open(tx, token)
		if err != nil {
			return pageData{}, err
		}
		data := s.describe(tx, c, token)
		data.Payments, data.Existing = account.Attached(tx, c), existingBeside(tx, c)
		data.FormToken, data.Problem = s.formToken(browser, token), problem
		data.SignedIn, data.CodeSpent = request.SignedIn == state.Hash(browser), request.Failures >= attempts
		// Otherwise a requester could try names, and learn who the operator's partners are.
		data.Sender.Borrows = data.Sender.Borrows && data.SignedIn
		return data, nil
	})
	if err != nil {
		s.fail(w, err)
		return
	}
	templates.Render(w, status, s.site(), "consent", "Allow payments from your account?", data)
}

// showApproved shows the terms, and lets the browser that approved them into the customer's own page.
func (s *Service) showApproved(w http.ResponseWriter, r *http.Request, data pageData) {
	proof := account.ByCode
	if data.SignedIn {
		proof = account.BySignIn
	}
	if err := s.Accounts.Admit(w, r, proof, data.Principal.ID, data.ID); err != nil {
		s.Log.Warn("a customer who approved could not be signed in to their page", "error", err)
	}
	templates.Render(w, http.StatusOK, s.site(), "approved", "Approved", data)
}

func (s *Service) decide(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 4096)
	token, browser, approve := r.PathValue("token"), s.browser(w, r), r.PostFormValue("decision") == "approve"
	if !hmac.Equal([]byte(r.PostFormValue("form")), []byte(s.formToken(browser, token))) || (!approve && r.PostFormValue("decision") != "deny") {
		s.fail(w, fault.New(http.StatusForbidden, "forbidden", "the form did not come from this page; open the link again, with cookies allowed"))
		return
	}
	code := strings.NewReplacer(" ", "", "-", "").Replace(r.PostFormValue("code"))
	var decided pageData
	var repeated bool
	problem, err := state.Write(state.WithActor(r.Context(), state.ActorCustomer), s.Connections.DB, func(tx *state.Tx) (string, error) {
		c, request, err := open(tx, token)
		alike := (approve && c.State == tap.Authorized) || (!approve && c.State == tap.Rejected)
		repeated = err != nil && alike
		if err != nil {
			if repeated {
				decided = s.describe(tx, c, token)
			}
			return "", err
		}
		decided = s.describe(tx, c, token)
		decided.SignedIn = request.SignedIn == state.Hash(browser)
		if approve && !decided.SignedIn {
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
	case repeated && approve:
		// Nothing was proved this time, so the visitor is shown only what the requester knows, and is not signed in.
		decided.Sender.Borrows = false
		templates.Render(w, http.StatusGone, s.site(), "approved", "Already approved", decided)
	case repeated:
		templates.Notice(w, http.StatusGone, s.site(), "Already denied", "No payments are allowed. You can close this page.")
	case err != nil && fault.Of(err).Status == http.StatusConflict:
		// The cause is for the operator: it may name commands and other parties.
		s.Log.Warn("a customer's approval could not take effect", "error", err)
		s.fail(w, fault.Conflict("the request cannot be approved just now; please contact %s", s.site().Name))
	case err != nil:
		s.fail(w, err)
	case problem != "":
		s.show(w, r, http.StatusForbidden, problem)
	case approve:
		s.showApproved(w, r, decided)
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
