package state

import (
	"strconv"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
)

// A ShortIndex finds a table's records by the ends of their ids. Its value is the table's name.
//
// Short ids are random, so in one large index each would have a page of its own rewritten.
// The index is therefore a row of small volumes, of which only the last is written.
type ShortIndex string

const shortCounts Counter = "short_counts" // table

const volumeSize = 8192

func (s ShortIndex) index() Index { return Index(s + "_short") } // volume|short id|id

// Add lists a record.
func (s ShortIndex) Add(tx *Tx, id string) {
	volume := shortCounts.Add(tx, string(s), 1) / volumeSize
	s.index().Add(tx, Key(strconv.Itoa(volume), api.ShortID(id), id))
}

// mostChoices bounds the ids that an error lists.
const mostChoices = 8

// Find returns some of the ids that a short id stands for: two or more, if there are.
func (s ShortIndex) Find(tx *Tx, short string) (ids []string) {
	if !IsShortID(short) {
		return nil
	}
	for volume := range shortCounts.Add(tx, string(s), 0)/volumeSize + 1 {
		r := Prefix(strconv.Itoa(volume), api.ShortID(strings.ToLower(short)))
		for key := range s.index().Scan(tx, r) {
			if id := key[len(r.Prefix):]; Shortens(short, id) {
				ids = append(ids, id)
			}
			if len(ids) > mostChoices {
				return ids
			}
		}
	}
	return ids
}

// IsShortID reports whether text could be the end of a UUID, from its short id up.
func IsShortID(text string) bool {
	const whole = 36
	return len(text) >= api.ShortIDLength && len(text) < whole && strings.Trim(text, "0123456789abcdefABCDEF-") == ""
}

// Shortens reports whether short stands for id.
func Shortens(short, id string) bool {
	return IsShortID(short) && strings.HasSuffix(id, strings.ToLower(short))
}

// OneID returns the only id of those that text stands for, or text if there is none.
// With several it fails, and lists them as describe words each.
func OneID(what, text string, ids []string, describe func(id string) string) (string, error) {
	switch len(ids) {
	case 0:
		return text, nil
	case 1:
		return ids[0], nil
	}
	var choices []string
	for _, id := range ids[:min(len(ids), mostChoices)] {
		choices = append(choices, id+" ("+describe(id)+")")
	}
	if len(ids) > mostChoices {
		choices = append(choices, "and more")
	}
	return "", fault.Ambiguous("%q stands for more than one %s; give the whole id: %s",
		text, what, strings.Join(choices, ", "))
}
