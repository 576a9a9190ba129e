package consent

import (
	"net/http"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/account"
	"github.com/peeragent/agentd/protocols/tap"
)

func (s *Service) signInFailed(w http.ResponseWriter, cause error) {
	s.Log.Warn("a sign-in for consent failed", "error", cause)
	s.fail(w, fault.New(http.StatusForbidden, "forbidden", "the sign-in did not succeed; go back and try again"))
}

func (s *Service) signIn(w http.ResponseWriter, r *http.Request) {
	token := r.PathValue("token")
	if err := s.Connections.DB.View(r.Context(), func(tx *state.Tx) error {
		_, _, err := open(tx, token)
		return err
	}); err != nil {
		s.fail(w, err)
		return
	}
	s.setOut(w, r, token)
}

// setOut sends the browser to the provider. With no token, the sign-in is for the customer's own page.
func (s *Service) setOut(w http.ResponseWriter, r *http.Request, token string) {
	provider, err := s.SignIn.Start(r.Context(), s.browser(w, r), token)
	if err != nil {
		s.signInFailed(w, err)
		return
	}
	http.Redirect(w, r, provider, http.StatusSeeOther) //nolint:gosec // It is the operator's provider.
}

func (s *Service) callback(w http.ResponseWriter, r *http.Request) {
	browser := s.browser(w, r)
	person, token, err := s.SignIn.Finish(r, browser, s.PrincipalClaim)
	if err != nil {
		s.signInFailed(w, err)
		return
	}
	who, err := person.Principal(s.PrincipalClaim)
	if err != nil {
		s.signInFailed(w, err)
		return
	}
	if token == "" {
		s.openAccount(w, r, who)
		return
	}
	if err := s.Connections.DB.Update(r.Context(), func(tx *state.Tx) error {
		c, request, err := open(tx, token)
		if err != nil {
			return err
		}
		if !tap.SameID(who, c.Principal.ID) {
			return fault.New(http.StatusForbidden, "forbidden", "you signed in to an account other than the one that this request is for")
		}
		request.SignedIn = state.Hash(browser)
		requests.Put(tx, c.ID, request, request.Expires)
		return nil
	}); err != nil {
		s.fail(w, err)
		return
	}
	http.Redirect(w, r, s.base()+token, http.StatusSeeOther) //nolint:gosec // It is a page under this node's own URL.
}

func (s *Service) openAccount(w http.ResponseWriter, r *http.Request, principal string) {
	if err := s.Accounts.Admit(w, r, account.BySignIn, principal, ""); err != nil {
		s.fail(w, err)
		return
	}
	http.Redirect(w, r, s.site().Base+account.Path, http.StatusSeeOther)
}
