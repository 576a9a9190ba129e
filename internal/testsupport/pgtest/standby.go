package pgtest

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

// Pair starts a primary and its synchronous standby, which last as long as the test.
func Pair(tb testing.TB) (primary, standby *Cluster) {
	tb.Helper()
	ctx := tb.Context()
	primary = Need(tb, func() (*Cluster, error) { return New(ctx) })
	tb.Cleanup(primary.Close)
	standby = &Cluster{bin: primary.bin, dir: testenv.Must(os.MkdirTemp("", "agentd-standby-"))}
	tb.Cleanup(standby.Close)
	clone := testenv.Must(standby.command(ctx, "pg_basebackup", "--dbname", primary.URL, "--write-recovery-conf", "--checkpoint", "fast", "--no-sync"))
	if output, err := clone.CombinedOutput(); err != nil {
		tb.Fatalf("pg_basebackup: %v: %s", err, output)
	}
	testenv.OK(tb, standby.startOnFreePort(ctx))
	testenv.OK(tb, primary.exec(ctx, "ALTER SYSTEM SET synchronous_standby_names = '*'"))
	testenv.OK(tb, primary.exec(ctx, "SELECT pg_reload_conf()"))
	testenv.Eventually(tb, 1, func() int { return primary.Count(tb, "pg_stat_replication WHERE sync_state = 'sync'") })
	return primary, standby
}

// Waiting is the rows, for [Cluster.Count], of the commits that wait for a standby.
const Waiting = "pg_stat_activity WHERE wait_event = 'SyncRep'"

// Count returns how many rows a FROM clause has.
func (c *Cluster) Count(tb testing.TB, from string) (rows int) {
	tb.Helper()
	conn := testenv.Must(pgx.Connect(tb.Context(), c.URL))
	testenv.OK(tb, conn.QueryRow(tb.Context(), "SELECT count(*) FROM "+from).Scan(&rows))
	testenv.OK(tb, conn.Close(tb.Context()))
	return rows
}

// Exec runs statements as the server's owner.
func (c *Cluster) Exec(tb testing.TB, statements string) {
	tb.Helper()
	testenv.OK(tb, c.exec(tb.Context(), statements))
}

// Replace crashes a primary, and starts this stopped standby as the primary at its address.
func (c *Cluster) Replace(ctx context.Context, primary *Cluster) error {
	primary.Crash()
	if err := c.startOnFreePort(ctx); err != nil { // Another test's server may have taken its old one.
		return err
	}
	if err := c.exec(ctx, "SELECT pg_promote()"); err != nil {
		return fmt.Errorf("promoting the standby: %w", err)
	}
	c.Crash() // Only now does it move, or it would have tried to follow itself.
	c.port, c.URL = primary.port, primary.URL
	return c.Start(ctx)
}
