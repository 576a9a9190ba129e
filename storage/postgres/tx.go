package postgres

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/peeragent/agentd/storage"
)

// A source shows a tx the stored records. A snapshot is the database's own word,
// a view is a snapshot that reads ahead, and a rehearsal guesses.
type source interface {
	// visit passes the records of a read to each, in order, until that returns false.
	visit(r read, each func(record) bool) error
	tables() ([]string, error)
}

// A viewTx is the tx of a view, which can be told what it will read. An update's rehearsal finds that out.
type viewTx struct {
	tx
	view *view
}

// Expect implements [storage.Expecter]. It counts only before the first read.
func (t *viewTx) Expect(table, key string) {
	t.view.expected = append(t.view.expected, keyRead(table, key))
}

// A tx keeps its writes in memory until the commit. So a job that fails is
// undone without a savepoint, and a whole group's writes are one round trip.
type tx struct {
	stored source
	// written is nil in a view.
	written writes
	undo    []overwritten
	topics  []string
}

// writes are by table and key, with nil for a deletion.
type writes map[string]map[string][]byte

type overwritten struct {
	table, key string
	value      []byte
	present    bool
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

func (t *tx) Get(table, key string) (value []byte, err error) {
	if value, ok := t.written[table][key]; ok {
		return value, nil
	}
	err = t.stored.visit(keyRead(table, key), func(found record) bool {
		value = found.value
		return false
	})
	return value, err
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

// Scan merges the stored records with those written in this transaction.
func (t *tx) Scan(table string, r storage.Range, visit func(string, []byte) bool) error {
	span := rangeRead(table, r)
	written := t.written[table]
	var fresh []string
	for key, value := range written {
		if value != nil && key >= span.low && key < span.high {
			fresh = append(fresh, key)
		}
	}
	if slices.Sort(fresh); r.Reverse {
		slices.Reverse(fresh)
	}
	wanted := true
	err := t.stored.visit(span, func(next record) bool {
		for ; wanted && len(fresh) > 0 && (fresh[0] == next.key || (fresh[0] < next.key) != r.Reverse); fresh = fresh[1:] {
			wanted = visit(fresh[0], written[fresh[0]])
		}
		if _, replaced := written[next.key]; wanted && !replaced {
			wanted = visit(next.key, next.value)
		}
		return wanted
	})
	for ; err == nil && wanted && len(fresh) > 0; fresh = fresh[1:] {
		wanted = visit(fresh[0], written[fresh[0]])
	}
	return err
}

func (t *tx) Tables() ([]string, error) {
	names, err := t.stored.tables()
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
