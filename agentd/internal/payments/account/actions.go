package account

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/protocols/tap"
)

// changes counts a connection's changes in a day, since each adds to its record and sends a message.
const changes state.Temporary[int] = "account_changes" // connection id|day

const mostChanges = 20

// act runs do on the visitor's connection, and then shows that with a word of what was done.
func (s *Service) act(w http.ResponseWriter, r *http.Request, done string, do func(*state.Tx, connections.Connection) error) {
	err := s.Connections.DB.Update(r.Context(), func(tx *state.Tx) error {
		c, err := s.own(tx, r)
		if err != nil {
			return err
		}
		return do(tx, c)
	})
	if mistaken, ok := errors.AsType[*limitsForm](err); ok {
		s.showLimits(w, r, mistaken)
		return
	}
	if err != nil {
		s.fail(w, err)
		return
	}
	s.redirect(w, r, "connections/"+url.PathEscape(r.PathValue("id"))+"?done="+done)
}

// charge counts a change. Pausing and revoking are free, so that a customer can always stop payments.
func charge(tx *state.Tx, connectionID string) error {
	key := state.Key(connectionID, tx.Now.UTC().Format(time.DateOnly))
	count, _ := changes.Get(tx, key)
	if count >= mostChanges {
		return fault.New(http.StatusTooManyRequests, "rate_limited",
			"this permission was changed too often today; you can still pause or revoke it")
	}
	changes.Put(tx, key, count+1, tx.Now.Add(24*time.Hour))
	return nil
}

func (s *Service) setPaused(paused bool) http.HandlerFunc {
	done := "resumed"
	if paused {
		done = "paused"
	}
	return func(w http.ResponseWriter, r *http.Request) {
		s.act(w, r, done, func(tx *state.Tx, own connections.Connection) error {
			if !paused {
				if err := charge(tx, own.ID); err != nil {
					return err
				}
			}
			_, err := s.Connections.Change(tx, own.ID, func(c *connections.Connection) error {
				return s.Connections.SetPaused(tx, c, connections.Customer, paused)
			})
			return err
		})
	}
}

func (s *Service) revoke(w http.ResponseWriter, r *http.Request) {
	s.act(w, r, "revoked", func(tx *state.Tx, own connections.Connection) error { return s.Connections.Revoke(tx, own.ID) })
}

func (s *Service) setLimits(w http.ResponseWriter, r *http.Request) {
	s.act(w, r, "limits", func(tx *state.Tx, own connections.Connection) error {
		form := newLimitsForm(connections.View(tx, own))
		if r.PostFormValue("shown") != form.Shown {
			if form.holds(r.PostForm) {
				return nil // It is a repeat of the form that set them.
			}
			form.Stale = true
			return form
		}
		limits, err := form.read(r.PostForm)
		if err = cmp.Or(err, charge(tx, own.ID)); err != nil {
			return err
		}
		_, err = s.Connections.Change(tx, own.ID, func(c *connections.Connection) error {
			return s.Connections.SetLimits(tx, c, connections.Customer, limits)
		})
		// A live connection refuses a limit only if there is no rate to value what it has spent.
		if err != nil && form.AskCurrency && own.State == tap.Authorized && fault.Of(err).Status == http.StatusConflict {
			form.CurrencyProblem = "Earlier payments cannot be counted in " + form.Currency + ". Choose another currency."
			form.Mistaken = true
			return form
		}
		return err
	})
}

// showLimits shows the form anew, or as it was sent with its mistakes.
func (s *Service) showLimits(w http.ResponseWriter, r *http.Request, mistaken *limitsForm) {
	page, err := state.Read(r.Context(), s.Connections.DB, func(tx *state.Tx) (detail, error) { return s.detail(tx, r) })
	if err != nil {
		s.fail(w, err)
		return
	}
	status := http.StatusOK
	page.Form = cmp.Or(mistaken, newLimitsForm(page.Connection))
	switch {
	case page.Form.Stale:
		status = http.StatusConflict
	case mistaken != nil:
		status = http.StatusUnprocessableEntity
	}
	templates.Render(w, status, s.Site(), "limits", "Set your own limits", page)
}
