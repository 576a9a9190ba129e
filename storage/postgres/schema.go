package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// migrations make the tables. A schema's version is how many of them it has had.
var migrations = []string{
	`CREATE TABLE agentd_records (
		name  text COLLATE "C",
		key   bytea,
		value bytea NOT NULL,
		PRIMARY KEY (name, key)
	) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000)`, // Queues churn however large the rest is.
}

// migrate brings the schema up to date, one process at a time, and returns a
// notification channel that is its own.
func migrate(ctx context.Context, pool *pgxpool.Pool) (channel string, err error) {
	var version int
	err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('agentd_schema'));
			CREATE TABLE IF NOT EXISTS agentd_schema (version integer PRIMARY KEY)`)
		if err == nil {
			err = tx.QueryRow(ctx, "SELECT coalesce(max(version), 0), 'agentd_' || 'agentd_schema'::regclass::oid FROM agentd_schema").Scan(&version, &channel)
		}
		for ; err == nil && version < len(migrations); version++ {
			_, err = tx.Exec(ctx, fmt.Sprintf("%s; INSERT INTO agentd_schema VALUES (%d)", migrations[version], version+1))
		}
		return err
	})
	if version > len(migrations) {
		return "", fmt.Errorf("the database was set up by a newer version: its schema is %d, and this version knows up to %d; upgrade agentd", version, len(migrations))
	}
	return channel, unavailable(err)
}
