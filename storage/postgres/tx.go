package postgres

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/peeragent/agentd/storage"
)

// A tx keeps its writes in memory until the commit. So a job that fails is
// undone without a savepoint, and a whole group's writes are one statement.
type tx struct {
	conn *pgxpool.Conn
	base context.Context //nolint:containedctx // The methods of storage.Tx take none.
	// broken is the first failure of the database, after which nothing more can be done.
	broken error

	read map[[2]string][]byte
	// written is by table and key, with nil for a deletion. It is nil in a view.
	written map[string]map[string][]byte
	undo    []overwritten
	topics  []string
}

type overwritten struct {
	table, key string
	value      []byte
	present    bool
}

func (t *tx) use(do func(context.Context) error) error {
	if t.broken == nil {
		ctx, cancel := context.WithTimeout(t.base, patience)
		defer cancel()
		t.broken = unavailable(do(ctx))
	}
	return t.broken
}

func (t *tx) exec(statement string, args ...any) error {
	return t.use(func(ctx context.Context) error {
		_, err := t.conn.Exec(ctx, statement, args...)
		return err
	})
}

func query[T any](t *tx, read pgx.RowToFunc[T], statement string, args ...any) (found []T, err error) {
	err = t.use(func(ctx context.Context) (err error) {
		rows, _ := t.conn.Query(ctx, statement, args...) // CollectRows reports its failure.
		found, err = pgx.CollectRows(rows, read)
		return err
	})
	return found, err
}

// end gives the connection back. The pool closes one that is still in a transaction.
func (t *tx) end() {
	if t.conn.Conn().PgConn().TxStatus() != 'I' {
		_ = t.exec("ROLLBACK")
	}
	t.conn.Release()
}

// run runs one job, and undoes it if it fails.
func (t *tx) run(fn func(storage.Tx) error) (topics []string, err error) {
	t.undo, t.topics = t.undo[:0], nil
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("an update panicked: %v", cause)
		}
		for _, old := range slices.Backward(t.undo) {
			if err != nil && old.present {
				t.written[old.table][old.key] = old.value
			} else if err != nil {
				delete(t.written[old.table], old.key)
			}
		}
	}()
	err = fn(t)
	return t.topics, err
}

func (t *tx) Get(table, key string) ([]byte, error) {
	if value, ok := t.written[table][key]; ok {
		return value, nil
	}
	if value, ok := t.read[[2]string{table, key}]; ok {
		return value, nil
	}
	values, err := query(t, pgx.RowTo[[]byte], "SELECT value FROM agentd_records WHERE name = $1 AND key = $2", table, []byte(key))
	if err != nil {
		return nil, err
	}
	if t.read == nil {
		t.read = map[[2]string][]byte{}
	}
	value := append(values, nil)[0]
	t.read[[2]string{table, key}] = value
	return value, nil
}

func (t *tx) Put(table, key string, value []byte) error {
	if t.written != nil && (key == "" || len(key) > storage.MaxKey) {
		return storage.ErrKey
	}
	return t.write(table, key, append([]byte{}, value...))
}

func (t *tx) Delete(table, key string) error { return t.write(table, key, nil) }

func (t *tx) write(table, key string, value []byte) error {
	if t.written == nil {
		return storage.ErrReadOnly
	}
	if t.written[table] == nil {
		t.written[table] = map[string][]byte{}
	}
	old, present := t.written[table][key]
	t.undo, t.written[table][key] = append(t.undo, overwritten{table, key, old, present}), value
	return nil
}

func (t *tx) flush() error {
	var tables []string
	var keys, values [][]byte
	for table, records := range t.written {
		for key, value := range records {
			tables, keys, values = append(tables, table), append(keys, []byte(key)), append(values, value)
		}
	}
	if tables == nil {
		return nil
	}
	return t.exec(`WITH changes AS (SELECT * FROM unnest($1::text[], $2::bytea[], $3::bytea[]) AS c (name, key, value)),
		deleted AS (DELETE FROM agentd_records r USING changes c WHERE c.value IS NULL AND r.name = c.name AND r.key = c.key)
		INSERT INTO agentd_records SELECT * FROM changes WHERE value IS NOT NULL
		ON CONFLICT (name, key) DO UPDATE SET value = excluded.value`, tables, keys, values)
}

type record struct{ Key, Value []byte }

// stored visits a range as the database has it. Most scans stop early, so it
// fetches a few rows first, and then more each time.
func (t *tx) stored(table string, r storage.Range, visit func(record) bool) error {
	statement := "SELECT key, value FROM agentd_records WHERE name = $1 AND key >= $2 AND key < $3 ORDER BY key " + map[bool]string{true: "DESC"}[r.Reverse] + " LIMIT $4"
	for size := 4; ; size = min(8*size, 1024) {
		low, high := r.Bounds()
		records, err := query(t, pgx.RowToStructByPos[record], statement, table, append([]byte{}, low...), []byte(cmp.Or(high, beyondEveryKey)), size)
		for _, record := range records {
			if r.After = string(record.Key); !visit(record) {
				return nil
			}
		}
		if len(records) < size {
			return err
		}
	}
}

var beyondEveryKey = strings.Repeat("\xff", storage.MaxKey+1)

// Scan merges the stored records with those written in this transaction.
func (t *tx) Scan(table string, r storage.Range, visit func(string, []byte) bool) error {
	low, high := r.Bounds()
	written := t.written[table]
	var fresh []string
	for key, value := range written {
		if value != nil && key >= low && (high == "" || key < high) {
			fresh = append(fresh, key)
		}
	}
	if slices.Sort(fresh); r.Reverse {
		slices.Reverse(fresh)
	}
	wanted := true
	err := t.stored(table, r, func(next record) bool {
		key := string(next.Key)
		for ; wanted && len(fresh) > 0 && (fresh[0] == key || (fresh[0] < key) != r.Reverse); fresh = fresh[1:] {
			wanted = visit(fresh[0], written[fresh[0]])
		}
		if _, replaced := written[key]; wanted && !replaced {
			wanted = visit(key, next.Value)
		}
		return wanted
	})
	for ; err == nil && wanted && len(fresh) > 0; fresh = fresh[1:] {
		wanted = visit(fresh[0], written[fresh[0]])
	}
	return err
}

func (t *tx) Tables() ([]string, error) {
	// This steps from each name to the next through the index, where DISTINCT would read every row.
	names, err := query(t, pgx.RowTo[string], `WITH RECURSIVE names (name) AS (
			SELECT min(name) FROM agentd_records
			UNION ALL SELECT (SELECT min(name) FROM agentd_records WHERE name > names.name) FROM names WHERE name IS NOT NULL
		) SELECT name FROM names WHERE name IS NOT NULL`)
	names = slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(names, maps.Keys(t.written)))))
	return slices.DeleteFunc(names, func(name string) bool {
		empty := t.written[name] != nil
		if empty {
			err = cmp.Or(err, t.Scan(name, storage.Range{}, func(string, []byte) bool {
				empty = false
				return false
			}))
		}
		return empty
	}), err
}

func (t *tx) Notify(topic string) { t.topics = append(t.topics, topic) }
