package console

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
)

// A view is what a page's template gets.
type view struct {
	Content any
	// Section is the first part of the path, and Seq the last event before the page was read.
	Section string
	Seq     uint64
	Token   string
	Query   url.Values
	Caller  access.Caller
	// Live is set if the page can be fetched again at its own address.
	Live bool
	// Done confirms what the form before this page did, and Refused says why it did nothing.
	Done    string
	Refused *refusal

	console *Console
	request *http.Request
	actions []action
}

func (c *Console) view(r *http.Request) (view, error) {
	section, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, Path), "/")
	head, err := state.Read(r.Context(), c.Events.DB, func(tx *state.Tx) (events.Head, error) { return events.Last(tx), nil })
	v := view{
		Section: section, Seq: head.Seq, Token: c.formToken(r), Query: r.URL.Query(), Caller: access.CallerOf(r.Context()),
		Live: r.Method == http.MethodGet, Done: c.confirmation(r), console: c, request: r, actions: c.actions(),
	}
	v.Query.Del("done")
	return v, err
}

// With returns the view with other content, for a part of the page.
func (v view) With(content any) view {
	v.Content = content
	return v
}

// Page returns the address of the same list at a cursor.
func (v view) Page(name, cursor string) string {
	query := maps.Clone(v.Query)
	query.Set(name, cursor)
	return "?" + query.Encode()
}

// Export returns the address of the CSV of all that the page's search finds.
func (v view) Export() string {
	query := maps.Clone(v.Query)
	query.Del("cursor")
	return Path + "export?" + query.Encode()
}

// Who is the caller's name, as they know it.
func (v view) Who() string { return strings.TrimPrefix(v.Caller.Name, "console:") }

// Asset returns the name of an asset or a currency.
func (v view) Asset(unit any) (string, error) {
	return state.Read(v.request.Context(), v.console.Events.DB, func(tx *state.Tx) (string, error) {
		return assets.Name(tx, fmt.Sprint(unit)), nil
	})
}

// Partner describes the peer with a DID.
func (v view) Partner(did string) (mention, error) {
	return state.Read(v.request.Context(), v.console.Events.DB, func(tx *state.Tx) (mention, error) {
		peer, known := peers.Find(tx, did)
		if !known {
			return mention{DID: did}, nil
		}
		return mention{did, trust.Brief(tx, peer)}, nil
	})
}

// Form returns an action's form for a record that the page shows, or nil if the caller cannot use it now.
func (v view) Form(pattern, id string, subject any) (*form, error) {
	i := slices.IndexFunc(v.actions, func(a action) bool { return a.pattern == pattern })
	if i < 0 {
		return nil, fmt.Errorf("there is no action %s", pattern)
	}
	f, err := v.actions[i].form(id, subject)
	if err != nil {
		return nil, err
	}
	allowed := v.Caller.Has(v.actions[i].scope) && (f.needs == "" || v.Caller.Has(f.needs))
	if f.absent || !allowed {
		return nil, nil //nolint:nilnil // A template shows nothing for nil.
	}
	f.Token, f.Key = v.Token, cmp.Or(f.Key, rand.Text())
	if v.Refused != nil && v.Refused.Form.Action == f.Action {
		f.resume(v.Refused.Form)
	}
	return f, v.nameAssets(f)
}

// MaySendOn reports whether the caller may send on a connection.
func (v view) MaySendOn(connection string) bool { return v.Caller.Has(access.Send.On(connection)) }

// nameAssets words the options of inputs that offer assets by their ids.
func (v view) nameAssets(f *form) (err error) {
	for _, in := range f.Inputs {
		for i, o := range in.Options {
			if in.Name == "asset" && o.Value != "" && err == nil {
				in.Options[i].Label, err = v.Asset(o.Label)
			}
		}
	}
	return err
}
