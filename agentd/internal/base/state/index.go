package state

import (
	"iter"
	"slices"

	"github.com/peeragent/agentd/storage"
)

// An Index is a table of keys alone. Its value is its name.
type Index string

var emptyRecord = []byte("{}")

// Add stores a key.
func (i Index) Add(tx *Tx, key string) { tx.writeEncoded(string(i), key, emptyRecord) }

// Has reports whether a key is there.
func (i Index) Has(tx *Tx, key string) bool { return tx.get(string(i), key) != nil }

// Delete removes a key.
func (i Index) Delete(tx *Tx, key string) { tx.delete(string(i), key) }

// Clear removes the keys of a range.
func (i Index) Clear(tx *Tx, r storage.Range) {
	for _, key := range i.Keys(tx, r, -1) {
		i.Delete(tx, key)
	}
}

// Scan visits the keys of a range. The loop must not write.
func (i Index) Scan(tx *Tx, r storage.Range) iter.Seq[string] {
	return func(yield func(string) bool) {
		tx.scan(string(i), r, func(key string, _ []byte) bool { return yield(key) && tx.err == nil })
	}
}

// Keys returns the first limit keys of a range, or with -1 all of them.
func (i Index) Keys(tx *Tx, r storage.Range, limit int) []string {
	return tx.keys(string(i), r, limit)
}

// First returns the first key of a range, or "".
func (i Index) First(tx *Tx, r storage.Range) (first string) {
	tx.scan(string(i), r, func(key string, _ []byte) bool {
		first = key
		return false
	})
	return first
}

// IsEmpty reports whether there is no key. Asking again in one transaction costs nothing.
func (i Index) IsEmpty(tx *Tx) bool {
	if slices.Contains(tx.empty, string(i)) {
		return true
	}
	if i.First(tx, All()) != "" {
		return false
	}
	tx.empty = append(tx.empty, string(i))
	return true
}
