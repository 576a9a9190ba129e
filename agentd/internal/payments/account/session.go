package account

import (
	"crypto/hmac"
	"crypto/rand"
	"net/http"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/b64"
)

// A Proof is how a visitor showed who they are.
type Proof string

// The proofs.
const (
	ByLink   Proof = "link"
	BySignIn Proof = "sign_in"
	// ByCode is a consent code. It was issued for one request, whose principal is the
	// requester's word, so it opens that connection and no other.
	ByCode Proof = "consent_code"
)

var errSignedOut = fault.New(http.StatusUnauthorized, "unauthorized", "you are not signed in")

func (s *Service) cookie(value string) *http.Cookie {
	cookie := &http.Cookie{Name: "account", Value: value, Path: s.Site().Base + "/", HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if strings.HasPrefix(s.Connections.Trust.Self.URL, "https:") {
		cookie.Name, cookie.Path, cookie.Secure = "__Host-account", "/", true // so that a sibling domain cannot plant one
	}
	return cookie
}

// browser returns the secret in the visitor's cookie, or "".
func (s *Service) browser(r *http.Request) string {
	known, err := r.Cookie(s.cookie("").Name)
	if err != nil {
		return ""
	}
	return known.Value
}

// formToken ties a form to one browser.
func (s *Service) formToken(browser string) string {
	return b64.Encode(s.Wallet.MAC("account form", []byte(browser)))
}

// posted serves a form only if it came from one of these pages, in this browser.
func (s *Service) posted(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, 4096)
		browser := s.browser(r)
		if browser == "" || !hmac.Equal([]byte(r.PostFormValue("form")), []byte(s.formToken(browser))) {
			s.fail(w, fault.New(http.StatusForbidden, "forbidden", "the form did not come from this page; open it again, with cookies allowed"))
			return
		}
		next(w, r.WithContext(state.WithActor(r.Context(), state.ActorCustomer)))
	}
}

func (s *Service) holder(tx *state.Tx, r *http.Request) (holder, error) {
	h, ok := sessions.Get(tx, state.Hash(s.browser(r)))
	if !ok {
		return h, errSignedOut
	}
	return h, nil
}

// Admit signs a browser in as a principal. connectionID is the one that a consent code was for.
func (s *Service) Admit(w http.ResponseWriter, r *http.Request, proof Proof, principal, connectionID string) error {
	h := holder{Principal: principal}
	if proof == ByCode {
		h.Only = connectionID
	}
	return s.admit(w, r, proof, func(*state.Tx) (holder, error) { return h, nil })
}

// admit gives the browser a new cookie, so that one which somebody planted opens nothing.
func (s *Service) admit(w http.ResponseWriter, r *http.Request, proof Proof, identify func(*state.Tx) (holder, error)) error {
	secret := rand.Text()
	err := s.Connections.DB.Update(state.WithActor(r.Context(), state.ActorCustomer), func(tx *state.Tx) error {
		h, err := identify(tx)
		if err != nil {
			return err
		}
		sessions.Delete(tx, state.Hash(s.browser(r)))
		sessions.Put(tx, state.Hash(secret), h, tx.Now.Add(sessionLifetime))
		if subject := h.subject(tx); subject != "" {
			events.Append(tx, "customer.signed_in", subject, events.Data{"by": string(proof)})
		}
		return nil
	})
	if err == nil {
		http.SetCookie(w, s.cookie(secret))
	}
	return err
}

func linked(tx *state.Tx, token string) (holder, error) {
	h, ok := links.Get(tx, state.Hash(token))
	if !ok {
		return h, fault.New(http.StatusGone, "expired", "this link was used already, has expired, or was not copied whole; ask for a new one")
	}
	return h, nil
}

// showLink changes nothing, since mail and chat programs open links to preview them.
func (s *Service) showLink(w http.ResponseWriter, r *http.Request) {
	_, err := state.Read(r.Context(), s.Connections.DB, func(tx *state.Tx) (holder, error) { return linked(tx, r.PathValue("token")) })
	if err != nil {
		templates.Fail(w, s.Site(), "This link does not work", err)
		return
	}
	browser := s.browser(r)
	if browser == "" {
		browser = rand.Text()
		http.SetCookie(w, s.cookie(browser))
	}
	templates.Render(w, http.StatusOK, s.Site(), "open", "Your payment permissions", s.formToken(browser))
}

func (s *Service) useLink(w http.ResponseWriter, r *http.Request) {
	token := r.PathValue("token")
	err := s.admit(w, r, ByLink, func(tx *state.Tx) (holder, error) {
		h, err := linked(tx, token)
		links.Delete(tx, state.Hash(token))
		return h, err
	})
	if err != nil {
		templates.Fail(w, s.Site(), "This link does not work", err)
		return
	}
	s.redirect(w, r, "")
}

func (s *Service) signOut(w http.ResponseWriter, r *http.Request) {
	err := s.Connections.DB.Update(r.Context(), func(tx *state.Tx) error {
		sessions.Delete(tx, state.Hash(s.browser(r)))
		return nil
	})
	if err != nil {
		s.fail(w, err)
		return
	}
	templates.Notice(w, http.StatusOK, s.Site(), "Signed out", "You can close this page.")
}
