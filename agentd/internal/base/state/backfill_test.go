package state

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
	"github.com/peeragent/agentd/storage/bolt"
)

var unlogged = slog.New(slog.DiscardHandler)

func TestBackfillResumesAndCountsOnce(t *testing.T) {
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "state.db")))
	defer store.Close()
	const count, principal = backfillBatch + 5, "did:example:principal"
	type stored struct {
		api.Transaction
		Inner map[string]string `json:"inner"`
		Lists []Listing         `json:"lists,omitempty"`
	}
	const transactions Table[stored] = "transactions"
	db, created := New(store, nil, time.Now), time.Date(2026, 3, 31, 12, 0, 0, 0, time.UTC)
	OK(t, db.Update(t.Context(), func(tx *Tx) error {
		meta.Put(tx, formatKey, 1)
		Table[api.Connection]("connections").Put(tx, "c", api.Connection{Principal: tap.Party{ID: principal}})
		r := stored{Inner: map[string]string{"peer_id": "peer"}}
		r.State, r.Created, r.Connection, r.Amount = tap.Settled, created, "c", "2"
		r.Decision = &api.Decision{Valuation: &tap.Valuation{Value: decimal.New(2, 0), Currency: "USD"}}
		for i := range count {
			transactions.Put(tx, fmt.Sprint(i), r)
		}
		return nil
	}))
	keep := func(int) error { return nil }
	OK(t, db.raiseFormat(t.Context(), keep))
	for _, want := range []step{{"connections", 1}, {"peers", 0}, {"transactions", backfillBatch}} {
		Equal(t, Must(Write(t.Context(), db, backfillSome)), want)
	}
	var log strings.Builder
	OK(t, db.Migrate(t.Context(), slog.New(slog.NewTextHandler(&log, nil)), keep))
	Contains(t, log.String(), "table=transactions records_done=5", "the state is migrated")
	OK(t, db.Migrate(t.Context(), unlogged, keep))
	OK(t, db.View(t.Context(), func(tx *Tx) error {
		for _, list := range []Listing{Everything, OfPeer("peer"), OfParty(principal)} {
			Equal(t, len(list.IDs(tx)), count)
		}
		Equal(t, len(ShortIndex("transactions").index().Keys(tx, All(), -1)), count)
		totals, _ := DayTotals.Get(tx, "2026-03-31|USD")
		Equal(t, fmt.Sprint(totals), fmt.Sprintf("{USD %d 0 %d 0}", 2*count, count))
		r, _ := transactions.Get(tx, "7")
		Equal(t, slices.Contains(r.Lists, OfParty(principal)) && r.Amount == "2", true)
		return nil
	}))
}
