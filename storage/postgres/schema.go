package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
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

const (
	needsRights = "the database role needs USAGE on the schema, and SELECT, INSERT, UPDATE and DELETE on agentd_records and agentd_schema"
	// selectRights asks for what an update needs. Any one of the rights in a list allows LOCK.
	selectRights = `SELECT has_table_privilege('agentd_schema', 'UPDATE, DELETE, TRUNCATE') AND bool_and(has_table_privilege('agentd_records', needed))
		FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS needed`

	// These are PostgreSQL's error codes.
	noPrivilege, noSchema = "42501", "3F000"
)

// migrate brings the schema up to date, one process at a time, and returns a
// notification channel that is its own.
func migrate(ctx context.Context, pool *pgxpool.Pool) (channel string, err error) {
	var version int
	var entitled bool
	err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		err := lockSchema(ctx, tx)
		if err == nil {
			err = tx.QueryRow(ctx, "SELECT coalesce(max(version), 0), 'agentd_' || 'agentd_schema'::regclass::oid FROM agentd_schema").Scan(&version, &channel)
		}
		for ; err == nil && version < len(migrations); version++ {
			_, err = tx.Exec(ctx, fmt.Sprintf("%s; INSERT INTO agentd_schema VALUES (%d)", migrations[version], version+1))
		}
		if err == nil && version == len(migrations) {
			err = tx.QueryRow(ctx, selectRights).Scan(&entitled)
		}
		return err
	})
	if version > len(migrations) {
		return "", fmt.Errorf("the database was set up by a newer version: its schema is %d, and this version knows up to %d; upgrade agentd", version, len(migrations))
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && (refusal.Code == noPrivilege || refusal.Code == noSchema) {
		return "", fmt.Errorf("%s, and to make or upgrade them, CREATE on a schema of its search_path: %w", needsRights, err)
	}
	if err == nil && !entitled {
		return "", errors.New(needsRights)
	}
	return channel, unavailable(err)
}

// lockSchema waits its turn, and makes the table of versions if there is none.
// CREATE TABLE IF NOT EXISTS would need the right to create even if there is.
func lockSchema(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, "SELECT pg_advisory_xact_lock(hashtext('agentd_schema'))"); err != nil {
		return err
	}
	var exists bool
	err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'agentd_schema')").Scan(&exists)
	if err == nil && !exists {
		_, err = tx.Exec(ctx, "CREATE TABLE agentd_schema (version integer PRIMARY KEY)")
	}
	return err
}
