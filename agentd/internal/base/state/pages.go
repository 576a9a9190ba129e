package state

import (
	"cmp"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/storage"
)

// List returns one page of a range. view turns a record into an item, or
// leaves it out. A page ends early, with a cursor, if view leaves out many.
func List[T, V any](tx *Tx, t Table[T], r storage.Range, paging api.Paging, view func(key string, record T) (V, bool)) (api.Page[V], error) {
	return pageOf(tx, string(t), r, paging, func(key string, stored []byte) (V, bool) {
		record, _ := decoded[T](tx, string(t), stored)
		return view(key, record)
	})
}

// AsIs is the view that lists every record unchanged.
func AsIs[T any](_ string, record T) (T, bool) { return record, true }

// ListKeys is [List] for an index.
func ListKeys[V any](tx *Tx, i Index, r storage.Range, paging api.Paging, view func(key string) (V, bool)) (api.Page[V], error) {
	return pageOf(tx, string(i), r, paging, func(key string, _ []byte) (V, bool) { return view(key) })
}

// ListTemporary is [List] for the records of a range that have not lapsed.
func ListTemporary[T, V any](tx *Tx, t Temporary[T], r storage.Range, paging api.Paging, view func(key string, record T) (V, bool)) (api.Page[V], error) {
	return pageOf(tx, t.name(), r, paging, func(key string, stored []byte) (item V, ok bool) {
		if record, ok := t.unlapsed(tx, stored); ok {
			return view(key, record)
		}
		return item, false
	})
}

func pageOf[V any](tx *Tx, table string, r storage.Range, paging api.Paging, view func(key string, stored []byte) (V, bool)) (api.Page[V], error) {
	items := []V{}
	next, err := tx.page(table, r, paging, func(key string, stored []byte) bool {
		item, ok := view(key, stored)
		if ok {
			items = append(items, item)
		}
		return ok
	})
	return api.Page[V]{Items: items, Next: next}, err
}

// page offers records to take until it has taken a page of them, and returns the cursor of the next page.
func (tx *Tx) page(table string, r storage.Range, paging api.Paging, take func(key string, stored []byte) bool) (next string, err error) {
	after, err := b64.Decode(paging.Cursor)
	if err != nil {
		return "", fault.InvalidAt("cursor", "the cursor is not one that this list gave")
	}
	r.After = cmp.Or(string(after), r.After)
	const mostVisits = 5000
	room, visits, last := cmp.Or(paging.Limit, 100), 0, ""
	tx.scan(table, r, func(key string, stored []byte) bool {
		if room == 0 || visits == mostVisits {
			next = b64.Encode([]byte(last))
			return false
		}
		if take(key, stored) {
			room--
		}
		visits++
		last = key
		return tx.err == nil
	})
	return next, nil
}
