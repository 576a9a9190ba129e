package console

import (
	"net/http"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/protocols/tap"
)

// A search is a list's filter, as a form and as what that form says.
type search[T any] struct {
	Form  *form
	Found api.Page[T]
	// Narrowed is set if any filter is in use.
	Narrowed bool
}

func states(all ...tap.State) []option {
	options := []option{{"", "Any"}}
	for _, s := range all {
		options = append(options, option{string(s), strings.TrimSuffix(pages.Sentence(words(s)), ".")})
	}
	return options
}

func sharedFilters(filter *api.ThreadFilter, states []option) []*input {
	return []*input{
		choice("state", "State", &filter.State, states...),
		text("peer", "Partner", &filter.Peer).upTo(2048).blamedFor("peer"),
		choice("role", "This node", &filter.Role,
			option{"", "Any part"}, option{"requester", "Asked"}, option{"authorizer", "Decides"}, option{"agent", "Is a third agent"}),
	}
}

func transactionFilters(filter *api.ThreadFilter) *form {
	all := states(tap.Pending, tap.Authorized, tap.Settled, tap.Rejected, tap.Cancelled, tap.Expired, tap.Reverted)
	return &form{ID: "search", Inputs: slices.Concat(
		[]*input{text("search", "Search", &filter.Search)},
		sharedFilters(filter, all),
		[]*input{
			text("customer", "Customer's id", &filter.Customer).upTo(2048),
			text("since", "From", &filter.Since).as("date"),
			text("until", "To", &filter.Until).as("date"),
			amount("min", "At least", (*tap.Amount)(&filter.Min)),
			amount("max", "At most", (*tap.Amount)(&filter.Max)),
			text("connection", "Connection", &filter.Connection).blamedFor("connection"),
			check("flagged", "Only flagged", &filter.Flagged),
		},
	)}
}

// find runs the search that a request's query makes. A mistake in it finds nothing, and is shown at its input.
func find[T any](r *http.Request, f *form, list func() (api.Page[T], error)) (search[T], error) {
	sound := f.fill(r.URL.Query())
	s := search[T]{Form: f, Narrowed: slices.ContainsFunc(f.Inputs, func(in *input) bool { return in.Value != "" })}
	if !sound {
		f.Again = true
		return s, nil
	}
	found, err := list()
	if err != nil && fault.Of(err).Status < http.StatusInternalServerError && f.blame(fault.Of(err)) {
		f.Again = true
		return s, nil
	}
	s.Found = redacted(r, found)
	return s, err
}

// plainFilters is how many of a search's inputs are always in sight.
const plainFilters = 3

// First and Rest split the inputs of a search.
func (s search[T]) First() *form { return &form{ID: s.Form.ID, Inputs: s.Form.Inputs[:plainFilters]} }
func (s search[T]) Rest() *form  { return &form{ID: s.Form.ID, Inputs: s.Form.Inputs[plainFilters:]} }

// Deep reports whether any of the rest is in use.
func (s search[T]) Deep() bool {
	return slices.ContainsFunc(s.Rest().Inputs, func(in *input) bool { return in.Value != "" })
}

func (c *Console) searchTransactions(r *http.Request) (search[api.Transaction], error) {
	filter := api.ThreadFilter{Paging: paging(r, "cursor")}
	return find(r, transactionFilters(&filter), func() (api.Page[api.Transaction], error) {
		return admin.ListTransactions(r.Context(), c.Transactions, filter)
	})
}

func (c *Console) listConnections(r *http.Request) (search[api.Connection], error) {
	filter := api.ThreadFilter{Paging: paging(r, "cursor")}
	all := states(tap.Requested, tap.PendingAuthorization, tap.Authorized, tap.Rejected, tap.Cancelled, tap.Expired)
	f := &form{ID: "search", Inputs: append(sharedFilters(&filter, all), check("flagged", "Only flagged", &filter.Flagged))}
	return find(r, f, func() (api.Page[api.Connection], error) {
		return admin.ListConnections(r.Context(), c.Connections, filter)
	})
}

// export answers with the CSV of all that a search finds.
func (c *Console) export(w http.ResponseWriter, r *http.Request) {
	var filter api.ThreadFilter
	if !transactionFilters(&filter).fill(r.URL.Query()) {
		c.fail(w, r, fault.Invalid("the search has a mistake; correct it, and export again"))
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Disposition", `attachment; filename="transactions.csv"`)
	out := admin.NewSink(w, "text/csv; charset=utf-8")
	err := admin.ExportTransactions(r.Context(), c.Transactions, filter, out)
	if err == nil {
		return
	}
	if out.Started() {
		panic(http.ErrAbortHandler) // No reader may take a part for the whole.
	}
	w.Header().Del("Content-Disposition")
	c.fail(w, r, err)
}
