// Package api defines the records and requests of a node's admin API. The
// node, its Go client and its command line all share them.
package api

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

// An Error is a failed request, as RFC 9457 words it.
type Error struct {
	Status int    `json:"status"`
	Title  string `json:"title"`
	// Code is stable: an APS code such as "A2A-002", or a word such as "not_found".
	Code string `json:"code"`
	// Detail names the cause and, where there is one, the next step.
	Detail string `json:"detail"`
	// Member is the part of the request that is at fault, where one is: a path in the
	// body such as "constraints.limits.per_day", or the name of a query parameter.
	Member string `json:"member,omitempty"`
	// Advice says what is wrong with Member without naming it, as in "must be a DID",
	// so that a program can put its own name for the member in front.
	Advice string `json:"advice,omitempty"`
	// Scope is the scope that the caller lacks, in a 403 for that cause.
	Scope string `json:"scope,omitempty"`
}

func (e *Error) Error() string { return e.Detail }

// A Page is part of a list, newest first unless its route says otherwise.
type Page[T any] struct {
	Items []T `json:"items"`
	// Next is the cursor of the following page. The last page has none.
	Next string `json:"next,omitempty"`
	// ScannedTo is set if a search of transactions stopped before the page was full. It is
	// when the last one that it looked at was created. Next goes on from there.
	ScannedTo time.Time `json:"scanned_to,omitzero"`
}

// Paging selects a [Page].
type Paging struct {
	Cursor string `query:"cursor" maxLength:"1400" doc:"The next of the previous page."`
	Limit  int    `query:"limit" minimum:"0" maximum:"1000" doc:"How many items at most. The default is 100."`
}

// Status describes a running node.
type Status struct {
	Name string `json:"name"`
	DID  string `json:"did"`
	// URL is the base of the public listener, and Endpoint its DIDComm address.
	URL      string `json:"url"`
	Endpoint string `json:"endpoint"`
	AdminURL string `json:"admin_url"`
	Version  string `json:"version"`
	// Unreconciled counts the peers for which the node decides nothing until it has reconciled.
	Unreconciled int `json:"unreconciled,omitzero"`
	// Held is set while the node exchanges nothing with its peers, from `run --hold` until `resume`.
	Held bool `json:"held,omitzero"`
	// FlaggedConnections and FlaggedTransactions count those with flags that nobody has cleared.
	FlaggedConnections  int `json:"flagged_connections,omitzero"`
	FlaggedTransactions int `json:"flagged_transactions,omitzero"`
	// WaitingConnections and WaitingTransactions count the undecided ones that are this node's
	// to decide. WaitingMore is set if there are thousands, and not all were counted.
	WaitingConnections  int  `json:"waiting_connections,omitzero"`
	WaitingTransactions int  `json:"waiting_transactions,omitzero"`
	WaitingMore         bool `json:"waiting_more,omitzero"`
	// DeadLetterCount counts the messages that were given up on.
	DeadLetterCount int `json:"dead_letters,omitzero"`
	// FailingWebhooks counts those whose last attempt failed.
	FailingWebhooks int `json:"failing_webhooks,omitzero"`
	// Gateway says who can call the agent behind the A2A gateway, if there is one.
	Gateway GatewayState `json:"gateway,omitempty" enum:"guarded,open,unavailable" doc:"Who can call the agent behind the A2A gateway. Absent if there is none."`
	// StoreProblem says why a bbolt store has no working journal, or takes no commit.
	StoreProblem string `json:"store_problem,omitempty"`
	// JournalsDropped counts the journals that were deleted, changed or failed since the start. No commit was lost.
	JournalsDropped int `json:"journals_dropped,omitzero"`
}

// Reason is the request of an action that takes only an explanation.
type Reason struct {
	Reason string `json:"reason,omitempty" maxLength:"1000"`
}

// A Duration is written like "90s", "15m", "12h", "30d", "2w" or "1y". A year is 365 days.
type Duration struct{ time.Duration }

const day = 24 * time.Hour

// MarshalText writes the duration.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

func (d Duration) String() string {
	if d.Duration > 0 && d.Duration%day == 0 {
		return strconv.FormatInt(int64(d.Duration/day), 10) + "d"
	}
	return d.Duration.String()
}

// UnmarshalText reads the duration.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	d.Duration, err = parseDuration(string(text))
	if err != nil || d.Duration < 0 {
		return errors.New(strconv.Quote(string(text)) + " is not a duration such as 90s, 15m, 12h, 30d or 1y")
	}
	return nil
}

func parseDuration(text string) (time.Duration, error) {
	for suffix, days := range map[string]uint64{"d": 1, "w": 7, "y": 365} {
		if digits, ok := strings.CutSuffix(text, suffix); ok {
			count, err := strconv.ParseUint(digits, 10, 16)
			if err != nil || count*days > math.MaxUint16 {
				return 0, strconv.ErrRange
			}
			return time.Duration(count*days) * day, nil //nolint:gosec // It has just been bounded.
		}
	}
	return time.ParseDuration(text)
}
