package bolt

import "testing"

// Rest does now what a store does after a quiet second.
func (s *Store) Rest() { s.rest() }

// Restless keeps a store from resting until its next commit.
func (s *Store) Restless() { s.settle.Stop() }

func FuzzWrites(f *testing.F) {
	f.Add(appendField(appendField(appendField([]byte{kindPut}, "table"), "key"), "value"))
	f.Fuzz(func(t *testing.T, writes []byte) {
		size := 0
		err := readWrites(writes, func(table, key string, value []byte) { size += 1 + 3*4 + len(table) + len(key) + len(value) })
		if size > len(writes) || (err == nil && size == 0 && len(writes) > 0) {
			t.Fatalf("%d bytes were read as %d", len(writes), size)
		}
	})
}
