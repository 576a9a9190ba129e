package bolt

import (
	"hash/crc32"
	"maps"
	"slices"

	"github.com/tidwall/btree"
	"go.etcd.io/bbolt"

	"github.com/peeragent/agentd/storage"
)

// tables hold what was written since the last checkpoint. A nil value hides
// the file's record.
type tables map[string]*btree.Map[string, []byte]

// recent is the committed state that the file does not hold yet. It is never
// changed, so readers share it without a lock.
type recent struct {
	over   int // the id of the bbolt commit that it lies over
	tables tables
}

// A tx reads recent writes first and the file after them. It writes to copies
// of the tables, which share all but their changed nodes with the originals.
type tx struct {
	file     file
	tables   tables
	writable bool

	shared tables // the originals
	writes []write
	topics []string
}

// A write is one Put or, with a nil value, one Delete.
type write struct {
	table, key string
	value      []byte
	// before is what the recent table held, if it had the key.
	before []byte
	had    bool
}

// allowWrites makes t writable. It notes its writes in the spare room of writes.
func (t *tx) allowWrites(writes []write) {
	t.shared, t.tables = t.tables, make(tables, len(t.tables))
	maps.Copy(t.tables, t.shared)
	t.writable, t.writes = true, writes[:0]
}

func (t *tx) Get(table, key string) ([]byte, error) {
	if changed := t.tables[table]; changed != nil {
		if value, ok := changed.Get(key); ok {
			return slices.Clip(value), nil
		}
	}
	return t.file.get(table, key)
}

func (t *tx) Put(table, key string, value []byte) error {
	if !t.writable {
		return storage.ErrReadOnly
	}
	if table == "" || key == "" || len(key) > storage.MaxKey {
		return storage.ErrKey
	}
	t.set(table, key, append(make([]byte, 0, len(value)+crc32.Size), value...))
	return nil
}

func (t *tx) Delete(table, key string) error {
	if !t.writable {
		return storage.ErrReadOnly
	}
	// A damaged record can be deleted too, so it counts as present.
	if value, err := t.Get(table, key); value == nil && err == nil {
		return nil
	}
	t.set(table, key, nil)
	// Most queued messages come and go between checkpoints. Those need not be
	// hidden, and would slow every scan of their queue.
	if value, err := t.file.get(table, key); value == nil && err == nil {
		t.tables[table].Delete(key)
	}
	return nil
}

func (t *tx) set(table, key string, value []byte) {
	changed := t.tables[table]
	switch changed {
	case nil:
		const degree = 4 // Small nodes are quick to copy.
		changed = btree.NewMap[string, []byte](degree)
		t.tables[table] = changed
	case t.shared[table]:
		changed = changed.Copy()
		t.tables[table] = changed
	}
	before, had := changed.Load(key, value) // It is Set, but quicker for the highest key so far.
	t.writes = append(t.writes, write{table, key, value, before, had})
}

// undo takes back every write but the first kept.
func (t *tx) undo(kept int) {
	for _, w := range slices.Backward(t.writes[kept:]) {
		if w.had {
			t.tables[w.table].Set(w.key, w.before)
		} else {
			t.tables[w.table].Delete(w.key)
		}
	}
	t.writes = t.writes[:kept]
}

// Scan merges the recent writes of a range with the file's records.
func (t *tx) Scan(table string, r storage.Range, visit func(string, []byte) bool) (err error) {
	if t.tables[table] == nil && t.file.cursor(table) == nil {
		return nil
	}
	low, high := r.Bounds()
	older, more := t.file.walk(table, low, high, r.Reverse), true
	visitOlder := func() {
		var value []byte
		if value, err = verified(table, older.key, older.stored); err != nil || !visit(string(older.key), value) {
			more = false
			return
		}
		older.step()
	}
	t.tables.scan(table, low, high, r.Reverse, func(key string, value []byte) bool {
		for more && older.before(key) {
			visitOlder()
		}
		if string(older.key) == key {
			older.step()
		}
		more = more && (value == nil || visit(key, slices.Clip(value)))
		return more
	})
	for more && older.key != nil {
		visitOlder()
	}
	return err
}

func (ts tables) scan(table, low, high string, reverse bool, visit func(string, []byte) bool) {
	bounded := func(key string, value []byte) bool {
		return (reverse && key == high) || (within(key, low, high) && visit(key, value))
	}
	switch changed := ts[table]; {
	case changed == nil:
	case !reverse:
		changed.Ascend(low, bounded)
	case high == "":
		changed.Reverse(bounded)
	default:
		changed.Descend(high, bounded)
	}
}

func (t *tx) Tables() (held []string, err error) {
	names := slices.Collect(maps.Keys(t.tables))
	if err := t.file.bolt.ForEach(func(name []byte, _ *bbolt.Bucket) error {
		if string(name) != markTable {
			names = append(names, string(name))
		}
		return nil
	}); err != nil {
		return nil, err
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if err := t.Scan(name, storage.Range{}, func(string, []byte) bool {
			held = append(held, name)
			return false
		}); err != nil {
			return nil, err
		}
	}
	return held, nil
}

func (t *tx) Notify(topic string) { t.topics = append(t.topics, topic) }
