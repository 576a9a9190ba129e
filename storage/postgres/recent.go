package postgres

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// recent holds a value for each of the reads that were used last, up to a number
// of bytes. What it holds decides only what is fetched early, and never an answer.
type recent[V interface{ size() int }] struct {
	mu         sync.Mutex
	values     *simplelru.LRU[read, V]
	used, room int
}

func newRecent[V interface{ size() int }](room int) *recent[V] {
	c := &recent[V]{room: room}
	c.values, _ = simplelru.NewLRU(math.MaxInt, func(r read, value V) { c.used -= r.size() + value.size() })
	return c
}

func (c *recent[V]) get(r read) V {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, _ := c.values.Get(r)
	return value
}

// set replaces the value of a read. An empty value is not kept, nor one that would push out many.
func (c *recent[V]) set(r read, value V) {
	size := value.size()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.values.Remove(r)
	if size == 0 || size > c.room/32 {
		return
	}
	c.values.Add(r, value)
	c.used += r.size() + size
	for c.used > c.room {
		c.values.RemoveOldest()
	}
}
