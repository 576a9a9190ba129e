package postgres

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/internal/group"
)

const (
	// longestGroup is how long a group goes on starting jobs once it has the lock.
	longestGroup = 100 * time.Millisecond
	// mostRehearsals bounds how often a job is rehearsed for one group.
	mostRehearsals = 6
)

// LOCK takes no snapshot, so the transaction sees all that came before it. A
// process that vanishes with the lock loses it to the timeout.
var beginUpdate = []string{
	"BEGIN ISOLATION LEVEL SERIALIZABLE",
	"SET LOCAL idle_in_transaction_session_timeout = '5s'",
	"LOCK TABLE agentd_schema IN EXCLUSIVE MODE",
}

const (
	// deleteRecords finds each row by itself, since a join could be planned to read the table.
	deleteRecords = `DELETE FROM agentd_records WHERE ctid = ANY (ARRAY(
		SELECT (SELECT ctid FROM agentd_records WHERE name = gone.name AND key = gone.key)
		FROM unnest($1::text[], $2::bytea[]) AS gone (name, key)))`
	putRecords = `INSERT INTO agentd_records SELECT * FROM unnest($1::text[], $2::bytea[], $3::bytea[])
		ON CONFLICT (name, key) DO UPDATE SET value = excluded.value`
)

// Update implements [storage.Store]. After [storage.ErrUnavailable] its writes
// may have been kept, since a connection can break once a commit is sent.
func (s *Store) Update(ctx context.Context, fn func(storage.Tx) error) error {
	return s.writer.Update(ctx, fn)
}

func (s *Store) commit(ctx context.Context, jobs []*group.Job) (err error) {
	for attempt := range attempts {
		time.Sleep(time.Duration(attempt) * 10 * time.Millisecond)
		var ran int
		var again bool
		if ran, again, err = s.try(ctx, jobs); !again {
			group.Postpone(jobs[ran:])
			break
		}
	}
	return err
}

// try runs as many of a group's jobs as there is time for, and commits them. It
// reports whether it is sure to have failed and worth repeating.
func (s *Store) try(ctx context.Context, jobs []*group.Job) (ran int, again bool, err error) {
	// This commit may be waiting for the standby, or for the lock of another that is.
	defer time.AfterFunc(slowUpdate, s.sessions.standby.suspect).Stop()
	stored := newSnapshot(ctx, pooled{s.writing}, beginUpdate)
	defer stored.end()
	first := rehearse(jobs, s.seen, stored.known, time.Now().Add(longestGroup/2))
	if err := stored.fetch(first.reads); err != nil {
		return 0, false, err
	}
	locked := time.Now()
	if err := s.rehearseAgain(first, stored, locked.Add(longestGroup/2)); err != nil {
		return 0, true, err
	}
	t := &tx{stored: stored, written: writes{}}
	for _, job := range jobs[:len(first.roles)] {
		if job.Topics, job.Err = t.run(job.Fn); stored.broken != nil {
			return 0, true, stored.broken
		}
		if ran++; time.Since(locked) > longestGroup {
			break
		}
	}
	if again, err = s.finish(stored, t.written, group.Topics(jobs[:ran])); err == nil {
		remember(s.seen, stored.known, t.written)
	}
	return ran, again, err
}

// rehearseAgain follows the jobs that were misled, so that each step of their
// reads costs one round trip for them all.
func (s *Store) rehearseAgain(last *rehearsal, stored *snapshot, deadline time.Time) error {
	for range mostRehearsals - 1 {
		jobs := last.misled()
		if len(jobs) == 0 || time.Now().After(deadline) {
			break
		}
		last = rehearse(jobs, s.seen, stored.known, deadline)
		if err := stored.fetch(last.reads); err != nil {
			return err
		}
	}
	return nil
}

// finish sends the writes, the topics and COMMIT in one round trip. It reports
// whether the database is sure to have kept none of it.
func (s *Store) finish(stored *snapshot, written writes, topics []string) (again bool, err error) {
	var committing bool
	err = stored.send(func(batch *pgx.Batch) {
		queueWrites(batch, written)
		s.notify(batch, topics)
		batch.Queue("COMMIT").Fn = func(results pgx.BatchResults) error {
			committing = true // The database has answered all that came before.
			_, err := results.Exec()
			return err
		}
	})
	if err == nil {
		err = unavailable(replicated(stored.conn.Conn().PgConn()))
	}
	// After a statement that it refuses, the database skips the rest. Class 40 is a serialization failure or a deadlock.
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	again = refused && (!committing || strings.HasPrefix(refusal.Code, "40"))
	if err != nil && !again {
		s.sessions.standby.doubt()
	}
	return again, err
}

func queueWrites(batch *pgx.Batch, written writes) {
	var put, deleted struct {
		tables       []string
		keys, values [][]byte
	}
	for table, records := range written {
		for key, value := range records {
			list := &put
			if value == nil {
				list = &deleted
			}
			list.tables = append(list.tables, table)
			list.keys, list.values = append(list.keys, []byte(key)), append(list.values, value)
		}
	}
	if deleted.tables != nil {
		batch.Queue(deleteRecords, deleted.tables, deleted.keys)
	}
	if put.tables != nil {
		batch.Queue(putRecords, put.tables, put.keys, put.values)
	} else {
		queueEmptyWrite(batch) // A deletion may find nothing to delete.
	}
}
