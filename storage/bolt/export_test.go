package bolt

import (
	"io"
	"os"
	"testing"
)

// Rest does now what a store does after a quiet second.
func (s *Store) Rest() { s.rest() }

// Restless keeps a store from resting until its next commit.
func (s *Store) Restless() { s.settle.Stop() }

// FailSyncs makes every sync of the journal fail and, if full, the file unable to grow.
func (s *Store) FailSyncs(full bool) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.journal.sync = func(*os.File) error { return io.ErrClosedPipe }; full {
		s.db.MaxSize = 1
	}
}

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
