package leases

import (
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage/postgres"
)

func TestMain(m *testing.M) {
	defer pgtest.CloseShared()
	m.Run()
}

func TestADeadReplicasLeasesPassOn(t *testing.T) {
	store := Must(postgres.Open(t.Context(), pgtest.URL(t)))
	defer store.Close()
	now := time.Unix(1e9, 0)
	db := state.New(store, nil, func() time.Time { return now })
	dead, other := New(db), New(db)
	Equal(t, dead.Take(t.Context(), "lane"), true)
	now = now.Add(4 * time.Second)
	Equal(t, other.Take(t.Context(), "lane"), false)
	now = now.Add(time.Second)
	Equal(t, other.Take(t.Context(), "lane"), true)
	Equal(t, dead.Take(t.Context(), "lane"), false)
}
