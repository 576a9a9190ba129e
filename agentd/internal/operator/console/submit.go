package console

import (
	"cmp"
	"context"
	"crypto/hmac"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/b64"
)

// An action is the route that a form posts to.
type action struct {
	pattern string
	scope   access.Scope
	// page is the pattern of the page that the form is on, and done confirms it there.
	page, done string
	load       func(*http.Request) (any, error)
	build      func(subject any) (*form, bool)
}

// on returns an action whose form is built from a record, which load finds.
func on[T any](pattern string, scope access.Scope, page, done string, load func(*http.Request) (T, error), build func(T) *form) action {
	return action{
		pattern: pattern, scope: scope, page: page, done: done,
		load: func(r *http.Request) (any, error) { return load(r) },
		build: func(subject any) (*form, bool) {
			record, ok := subject.(T)
			if !ok {
				return nil, false
			}
			return build(record), true
		},
	}
}

// pathID loads the subject of a form that needs no more than an id.
func pathID(r *http.Request) (string, error) { return r.PathValue("id"), nil }

// request is the subject of a form that reads names from the node's tables.
func request(r *http.Request) (*http.Request, error) { return r, nil }

// Request is what a template passes to a form whose subject is [request].
func (v view) Request() *http.Request { return v.request }

func (a action) form(id string, subject any) (*form, error) {
	f, ok := a.build(subject)
	if !ok {
		return nil, fmt.Errorf("the form of %s cannot be built from a %T", a.pattern, subject)
	}
	f.Action = Path + withID(a.pattern, id)
	f.ID = "f" + state.Hash(f.Action)[:10]
	return f, nil
}

func withID(pattern, id string) string {
	return strings.Replace(pattern, "{id}", url.PathEscape(id), 1)
}

// A refusal is a form that did nothing, to be shown again.
type refusal struct {
	Form *form
	// Problem is the refusal, unless it is shown at an input.
	Problem string
	// Record is the page of a record that stands in the way.
	Record string
	status int
}

func (c *Console) submit(w http.ResponseWriter, r *http.Request, a action) {
	var next string
	earlier, end := c.sent.begin(c.submission(r))
	defer func() { end(next) }()

	f, err := c.open(r, a)
	stopsAgain := err == nil && f.stops && !f.absent
	switch {
	case earlier != "" && !stopsAgain:
		c.confirm(w, r, earlier, alreadyDone)
	case err != nil:
		c.fail(w, r, err)
	default:
		next = c.perform(w, r, a, f)
	}
}

// perform does what a form asks, and answers. It returns the page that it led to, or "".
func (c *Console) perform(w http.ResponseWriter, r *http.Request, a action, f *form) (next string) {
	f.Key = r.PostFormValue("key")
	if !f.fill(r.PostForm) || f.warn(r.PostFormValue("warned")) {
		c.refuse(w, r, a, &refusal{Form: f, status: http.StatusBadRequest})
		return ""
	}
	// A second click abandons the first request, whose result it still needs.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), time.Minute)
	defer cancel()
	result, err := f.do(f.bound(ctx, r.PostFormValue("shown")))
	switch {
	case err != nil:
		c.refuse(w, r, a, f.refusedBy(err))
	case result.template != "":
		c.render(w, r, show("", result.template, result.title, func(*http.Request) (any, error) { return result.secret, nil }), nil)
	default:
		next = Path + cmp.Or(result.next, withID(a.page, r.PathValue("id")))
		done := a.done
		if result.repeated {
			done = alreadyDone
		}
		c.confirm(w, r, next, done)
	}
	return next
}

// confirm leads to a page, which then says what was done.
func (c *Console) confirm(w http.ResponseWriter, r *http.Request, page, done string) {
	http.Redirect(w, r, page+"?done="+c.receipt(r, page, done), http.StatusSeeOther)
}

// open builds the form that a request fills in.
func (c *Console) open(r *http.Request, a action) (*form, error) {
	subject, err := a.load(r)
	if err != nil {
		return nil, err
	}
	f, err := a.form(r.PathValue("id"), subject)
	if err == nil && f.needs != "" {
		err = access.Require(r.Context(), f.needs)
	}
	return f, err
}

func (f *form) refusedBy(err error) *refusal {
	if existing, ok := errors.AsType[existsError](err); ok {
		return &refusal{Form: f, Problem: sentence(existing.Error()), Record: Path + existing.page, status: http.StatusConflict}
	}
	e := fault.Of(err)
	refused := &refusal{Form: f, status: e.Status}
	switch {
	case e == errChanged && f.absent:
		refused.Problem = "This is already done, or no longer applies. This page shows how it stands now."
	case e == errChanged || !f.blame(e):
		refused.Problem = sentence(e.Detail)
	}
	return refused
}

// refuse shows the page of a form again.
func (c *Console) refuse(w http.ResponseWriter, r *http.Request, a action, refused *refusal) {
	all := c.pages()
	p := all[slices.IndexFunc(all, func(p page) bool { return p.pattern == a.page })]
	if err := access.Require(r.Context(), p.scope); err != nil {
		c.fail(w, r, err)
		return
	}
	c.render(w, r, p, refused)
}

// receipt proves to the next page that an action succeeded, so that no link can make it say so.
func (c *Console) receipt(r *http.Request, path, done string) string {
	unescaped, _ := url.PathUnescape(path) // It is a path that was parsed or escaped here.
	return b64.Encode(c.Wallet.MAC("console done", []byte(state.Key(c.session(r), done, unescaped)))[:9])
}

func (c *Console) confirmation(r *http.Request) string {
	given := r.URL.Query().Get("done")
	if given == "" {
		return ""
	}
	known := []string{alreadyDone}
	for _, a := range c.actions() {
		known = append(known, a.done)
	}
	for _, done := range known {
		if hmac.Equal([]byte(given), []byte(c.receipt(r, r.URL.EscapedPath(), done))) {
			return done
		}
	}
	return ""
}
