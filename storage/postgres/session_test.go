package postgres_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/postgres"
)

func TestARoleWithDataRightsOnly(t *testing.T) {
	url, database := pgtest.URL(t), pgtest.Shared(t)
	schema := Must(pgx.ParseConfig(url)).RuntimeParams["search_path"]
	role := "clerk_" + strings.ToLower(rand.Text())
	limited := url + "&user=" + role + "&password=" + role
	database.Exec(t, fmt.Sprintf("CREATE ROLE %[1]s LOGIN PASSWORD '%[1]s'; GRANT USAGE ON SCHEMA %s TO %[1]s", role, schema))
	defer database.Exec(t, fmt.Sprintf("DROP OWNED BY %[1]s; DROP ROLE %[1]s", role))
	Contains(t, Err(postgres.Open(t.Context(), limited)), "CREATE on a schema")

	OK(t, open(t, url).Update(t.Context(), count))
	database.Exec(t, fmt.Sprintf("GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA %s TO %s", schema, role))
	Contains(t, Err(postgres.Open(t.Context(), limited)), "DELETE on agentd_records")

	database.Exec(t, fmt.Sprintf("GRANT DELETE ON ALL TABLES IN SCHEMA %s TO %s", schema, role))
	store := open(t, limited)
	OK(t, store.Update(t.Context(), count))
	Equal(t, counted(t, store), 2)
}

func TestPoolers(t *testing.T) {
	url := pgtest.URL(t)
	for _, mode := range []string{"transaction", "statement"} {
		Contains(t, Err(postgres.Open(t.Context(), pgtest.Pooler(t, url, mode))), "set pool_mode = session")
	}
	pooled, direct := open(t, pgtest.Pooler(t, url, "session")), open(t, url)
	OK(t, pooled.Update(t.Context(), count))
	Equal(t, counted(t, pooled), 1)
	Equal(t, counted(t, direct), 1)

	var heard atomic.Bool
	pooled.Listen(func(topic string) { heard.CompareAndSwap(false, topic == "counted") })
	Eventually(t, true, func() bool { return direct.Update(t.Context(), count) == nil && heard.Load() })
}

func TestASlowViewLastsAndAFrozenOneDoesNot(t *testing.T) {
	Full(t)
	t.Parallel()
	name := rand.Text()
	proxy := proxied(t, pgtest.URL(t))
	store := open(t, proxy.URL+"&idle_in_transaction_session_timeout=3s&application_name="+name)
	views := "pg_stat_activity WHERE backend_xmin IS NOT NULL AND application_name = '" + name + "'"
	database := pgtest.Shared(t)
	isUnavailable(t, store.View(t.Context(), func(tx storage.Tx) error {
		OK(t, look(tx))
		Eventually(t, 1, func() int { return database.Count(t, views+" AND xact_start < now() - interval '5s'") })
		OK(t, Err(tx.Get("t", "later")))

		proxy.Delay(5 * time.Second) // To the database, the process has frozen.
		Eventually(t, 0, func() int { return database.Count(t, views) })
		proxy.Delay(0)
		return Err(tx.Get("t", "too late"))
	}))
}
