package base_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/postgres"
)

type commits int

func (c *commits) Committed(time.Duration, []api.Event) { *c++ }

func TestASweepTakesShortCommitsAndFewRoundTrips(t *testing.T) {
	Full(t)
	proxy := Must(pgtest.NewProxy(t.Context(), pgtest.URL(t)))
	defer proxy.Close()
	store := Must(postgres.Open(t.Context(), proxy.URL))
	defer store.Close()
	now, made := time.Unix(1e9, 0), new(commits)
	db := state.New(store, nil, func() time.Time { return now }, made)
	const markers state.Temporary[struct{}] = "markers"
	OK(t, db.Update(t.Context(), func(tx *state.Tx) error {
		for i := range 3000 {
			markers.Put(tx, strconv.Itoa(i), struct{}{}, now.Add(time.Minute))
		}
		markers.Put(tx, "1500 stays", struct{}{}, now.Add(time.Hour))
		return nil
	}))
	now, *made = now.Add(time.Minute), 0
	before := proxy.RoundTrips()
	OK(t, db.Sweep(t.Context()))
	Equal(t, proxy.RoundTrips()-before < 150, true)
	Equal(t, *made, 12)
	left := Must(state.Read(t.Context(), db, func(tx *state.Tx) ([]string, error) {
		return state.Index("tmp_markers").Keys(tx, state.All(), -1), nil
	}))
	Equal(t, len(left), 1)
	Equal(t, left[0], "1500 stays")
}
