package transactions

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/storage"
)

// mostVisits is how many records one page of a search may look at.
const mostVisits = 5000

// List returns a page of the transactions that a filter selects, newest first.
func (s *Service) List(ctx context.Context, filter api.ThreadFilter) (api.Page[api.Transaction], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Transaction], error) {
		q, err := newQuery(tx, filter)
		if err != nil {
			return api.Page[api.Transaction]{}, err
		}
		return q.page(tx)
	})
}

// A walk is a range of keys that end in ids, from the highest down to floor.
type walk struct {
	index state.Index
	keys  storage.Range
	floor string
}

// walk picks the index that is likely to have the fewest records that the query does not want.
func (q *query) walk() walk {
	byState := walk{index: threads.Transaction.ByState(), keys: state.Prefix(string(q.State))}
	switch {
	case q.sender != nil && q.connection == "": // Any other index would put others' ids in the cursor.
		return q.within(state.OfSpender(q.sender.Spender.ID))
	case q.Flagged && q.sender == nil:
		return walk{index: state.Flagged(string(table))}
	case q.connection != "":
		return walk{index: byConnection, keys: state.Prefix(q.connection)}
	case q.Customer != "":
		return q.within(state.OfParty(q.Customer))
	case q.peerID != "":
		return q.within(state.OfPeer(q.peerID))
	case q.Since != "" || q.Until != "":
		return q.within(state.Everything)
	case q.State != "":
		return byState
	}
	return walk{index: table.Index()}
}

// within returns the part of a list that has the query's dates.
func (q *query) within(list state.Listing) walk {
	w := walk{index: state.Listings, keys: state.Prefix(string(list)), floor: list.Key(q.since, "")}
	if q.Until != "" {
		w.keys.After = list.Key(q.until.Add(time.Second), "")
	}
	return w
}

func (q *query) page(tx *state.Tx) (api.Page[api.Transaction], error) {
	page := api.Page[api.Transaction]{Items: []api.Transaction{}}
	cursor, err := b64.Decode(q.Cursor)
	if err != nil || (q.Cursor != "" && uuid.Validate(state.LastPart(string(cursor))) != nil) {
		return page, fault.InvalidAt("cursor", "the cursor is not one that this list gave")
	}
	w := q.walk()
	w.keys.Reverse = true
	w.keys.After = cmp.Or(string(cursor), w.keys.After)

	var last string
	var reached time.Time
	limit, visits := cmp.Or(q.Limit, 100), 0
	page.Items = slices.Grow(page.Items, min(limit, 100))
	for key := range w.index.Scan(tx, w.keys) {
		if key < w.floor {
			break
		}
		if len(page.Items) == limit || visits == mostVisits {
			page.Next = b64.Encode([]byte(last))
			break
		}
		var r record
		state.Load(tx, table, state.LastPart(key), &r)
		if q.selects(tx, &r) {
			page.Items = append(page.Items, view(tx, &r))
		}
		last, reached = key, r.Created
		visits++
	}
	if page.Next != "" && len(page.Items) < limit {
		page.ScannedTo = reached
	}
	return page, nil
}
