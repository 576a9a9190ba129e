package postgres

import (
	"cmp"
	"strings"

	"github.com/peeragent/agentd/storage"
)

// Most scans stop early, so one fetches few rows at first, and then more each time.
const fewestRows, mostRows = 4, 1024

// overhead is about what a record or a read takes in memory beyond its text.
const overhead = 128

var beyondEveryKey = strings.Repeat("\xff", storage.MaxKey+1)

// A read asks for the records of a table with low <= key < high. A Get is a
// read too, of a range that only one key fits.
type read struct {
	table, low, high string
	reverse          bool
}

func keyRead(table, key string) read { return read{table: table, low: key, high: key + "\x00"} }

func rangeRead(table string, r storage.Range) read {
	low, high := r.Bounds()
	return read{table, low, cmp.Or(high, beyondEveryKey), r.Reverse}
}

// after returns what is left of the read beyond key.
func (r read) after(key string) read {
	if r.reverse {
		r.high = key
	} else {
		r.low = key + "\x00"
	}
	return r
}

func (r read) size() int { return overhead + len(r.table) + len(r.low) + len(r.high) }

type record struct {
	key   string
	value []byte
}

// A page is the first records of a read. With more set it has at least one, and others may follow.
type page struct {
	records []record
	more    bool
}

func (p page) size() (size int) {
	for _, r := range p.records {
		size += overhead + len(r.key) + len(r.value)
	}
	return size
}

// A plan is reads to make together, with how many rows to fetch for each.
type plan map[read]int

func (p plan) add(r read, rows int) { p[r] = max(p[r], rows) }

// walk visits a read page by page. It returns how many rows to fetch if the
// same visit is to take one page next time.
func walk(r read, pageOf func(r read, rows int) (page, error), each func(record) bool) (rows int, err error) {
	for visited := 0; ; {
		p, err := pageOf(r, min(max(8*visited, fewestRows), mostRows))
		if err != nil {
			return fewestRows, err
		}
		for _, next := range p.records {
			if visited++; !each(next) {
				return min(visited+visited/4+fewestRows, mostRows), nil
			}
		}
		if !p.more {
			// The visit wanted all there was, and rows that are not there cost nothing.
			return min(2*visited+8*fewestRows, mostRows), nil
		}
		r = r.after(p.records[len(p.records)-1].key)
	}
}
