package client

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/peeragent/agentd/agentd/api"
)

func filterQuery(f api.ThreadFilter) string {
	values := url.Values{}
	for name, value := range map[string]string{
		"state": string(f.State), "role": string(f.Role), "connection": f.Connection, "flagged": onlyIf(f.Flagged),
		"peer": f.Peer, "customer": f.Customer, "since": f.Since, "until": f.Until,
		"min": f.Min, "max": f.Max, "search": f.Search, "cursor": f.Cursor,
	} {
		if value != "" {
			values.Set(name, value)
		}
	}
	if f.Limit != 0 {
		values.Set("limit", strconv.Itoa(f.Limit))
	}
	return "?" + values.Encode()
}

// ExportSearch writes every transaction that a filter selects to out as CSV.
func (c *Client) ExportSearch(ctx context.Context, filter api.ThreadFilter, out io.Writer) error {
	return c.download(ctx, http.MethodGet, "/transactions/export"+filterQuery(filter), out)
}

// Totals returns the authorized and the rejected value of each of the last days.
func (c *Client) Totals(ctx context.Context, days int) (api.Totals, error) {
	return get[api.Totals](ctx, c, "/transactions/totals"+query("days", strconv.Itoa(days)))
}
