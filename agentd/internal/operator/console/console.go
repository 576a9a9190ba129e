// Package console is the operator's web interface. Its pages are rendered here
// and work without scripts; one small script keeps them up to date.
package console

import (
	"embed"
	"fmt"
	"html/template"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/wallet"
)

// Path is where the console is served.
const Path = "/console/"

//go:embed *.html
var files embed.FS

var templates = pages.Parse(files, template.FuncMap{
	"when":    func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") },
	"words":   func(v any) string { return strings.ReplaceAll(fmt.Sprint(v), "_", " ") },
	"brief":   brief,
	"split":   strings.Fields,
	"choices": choicesOf,
	"digest":  threads.FlagsDigest,
	"within": func(v view, item any) view {
		v.Content = item
		return v
	},
})

// brief shortens an id for a table, keeping both ends.
func brief(id string) string {
	if runes := []rune(pages.Visible(id)); len(runes) > 36 {
		return string(runes[:20]) + "…" + string(runes[len(runes)-8:])
	}
	return pages.Visible(id)
}

// A Console serves one node.
type Console struct {
	// URL is where browsers reach the admin listener.
	URL          string
	Staff        Staff
	Wallet       *wallet.Wallet
	Events       *events.Service
	Peers        trust.Peers
	Connections  *connections.Service
	Transactions *transactions.Service
	Invitations  *invitations.Service
}

// A view is what a page's template gets.
type view struct {
	Content any
	// Section is the first part of the path, and Seq the last event before the page was read.
	Section string
	Seq     uint64
	Form    string
	Query   url.Values
	Caller  access.Caller
}

// Page returns the address of the same list at a cursor.
func (v view) Page(name, cursor string) string {
	query := maps.Clone(v.Query)
	query.Set(name, cursor)
	return "?" + query.Encode()
}

// Handler serves everything under [Path].
func (c *Console) Handler() http.Handler {
	mux := http.NewServeMux()
	c.routeSignIn(mux)
	mux.HandleFunc("GET "+Path+"live", c.guard(access.Read, c.live))
	for _, p := range c.pages() {
		mux.HandleFunc("GET "+Path+p.pattern, c.guard(p.scope, func(w http.ResponseWriter, r *http.Request) {
			v, err := c.view(r)
			if err == nil {
				v.Content, err = p.read(r)
			}
			if err != nil {
				c.fail(w, r, err)
				return
			}
			templates.Render(w, http.StatusOK, c.site(), p.template, p.title, v)
		}))
	}
	for _, a := range c.actions() {
		mux.HandleFunc("POST "+Path+a.pattern, c.guard(a.scope, func(w http.ResponseWriter, r *http.Request) {
			if next, err := a.do(r); err != nil {
				c.fail(w, r, err)
			} else {
				http.Redirect(w, r, next, http.StatusSeeOther)
			}
		}))
	}
	return c.ownHost(http.NewCrossOriginProtection().Handler(mux))
}

// Routes returns the pattern of each page and action that a session can reach.
func Routes() []string {
	c := &Console{Events: &events.Service{}}
	routes := []string{"GET " + Path + "live"}
	for _, p := range c.pages() {
		routes = append(routes, "GET "+Path+strings.TrimSuffix(p.pattern, "{$}"))
	}
	for _, a := range c.actions() {
		routes = append(routes, "POST "+Path+a.pattern)
	}
	return routes
}

func (c *Console) site() pages.Site { return pages.Site{Name: c.Events.Self.Name} }

func (c *Console) view(r *http.Request) (view, error) {
	section, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, Path), "/")
	head, err := state.Read(r.Context(), c.Events.DB, func(tx *state.Tx) (events.Head, error) { return events.Last(tx), nil })
	return view{Section: section, Seq: head.Seq, Form: c.formToken(r), Query: r.URL.Query(), Caller: access.CallerOf(r.Context())}, err
}

func (c *Console) fail(w http.ResponseWriter, r *http.Request, err error) {
	v, _ := c.view(r) // Without the store, the error is still worth showing.
	e := fault.Of(err)
	v.Content = pages.Sentence(e.Detail)
	templates.Render(w, e.Status, c.site(), "problem", "That did not work", v)
}

// live sends a server-sent event whenever the log has moved on, and when it has been quiet.
func (c *Console) live(w http.ResponseWriter, r *http.Request) {
	shown, _ := strconv.ParseUint(r.FormValue("after"), 10, 64)
	w.Header().Set("Cache-Control", "no-store")
	out := admin.NewSink(w, "text/event-stream")
	for message := ":\n\n"; r.Context().Err() == nil; message = "data: look\n\n" {
		if _, err := io.WriteString(out, message); err != nil {
			return
		}
		if _, err := c.caller(r); err != nil {
			return
		}
		time.Sleep(300 * time.Millisecond) // A busy node must not keep a browser busy.
		shown, _ = state.Await(r.Context(), c.Events.DB, events.Topic, 5*time.Second, func(tx *state.Tx) (uint64, bool, error) {
			return events.Last(tx).Seq, events.Last(tx).Seq != shown, nil
		})
	}
}
