package state

import (
	"bytes"
	"sync"
	"sync/atomic"
)

// A Handover passes a large record from its writer to a reader in the same process that
// is waiting for it, and so saves the decoding. The reader still reads the store, and takes
// the record only if that holds the very bytes that it was written as.
type Handover[T any] struct {
	Table[T]
	awaited sync.Map // key → *atomic.Pointer[memoized[T]]
}

// Await makes room for the record at key, until stop is called.
func (h *Handover[T]) Await(key string) (stop func()) {
	h.awaited.Store(key, new(atomic.Pointer[memoized[T]]))
	return func() { h.awaited.Delete(key) }
}

func (h *Handover[T]) room(key string) (*atomic.Pointer[memoized[T]], bool) {
	found, _ := h.awaited.Load(key)
	room, ok := found.(*atomic.Pointer[memoized[T]])
	return room, ok
}

// Give hands over the record that was just stored at key. The caller must not change it afterwards.
func (h *Handover[T]) Give(tx *Tx, key string, record *T) {
	if room, ok := h.room(key); ok {
		room.Store(&memoized[T]{bytes.Clone(tx.get(string(h.Table), key)), *record})
	}
}

// Take returns the record at key if it was handed over and still stands, and otherwise nil.
func (h *Handover[T]) Take(tx *Tx, key string) *T {
	room, ok := h.room(key)
	if !ok {
		return nil
	}
	given := room.Swap(nil)
	if given == nil || !bytes.Equal(given.value, tx.get(string(h.Table), key)) {
		return nil
	}
	return &given.record
}
