package state

import "bytes"

const flaggedCounts Counter = "flagged_counts" // table

// Flagged returns the index of a table's records that have flags. Package threads
// keeps it. It is defined here because the migration to format 2 builds it.
func Flagged(table string) Index { return Index(table + "_flagged") }

// CountFlagged returns the size of a table's [Flagged] index.
func CountFlagged(tx *Tx, table string) int { return flaggedCounts.Add(tx, table, 0) }

// SetFlagged puts a record in its table's [Flagged] index, or takes it out.
func SetFlagged(tx *Tx, table, key string, flagged bool) {
	switch index := Flagged(table); {
	case index.Has(tx, key) == flagged:
	case flagged:
		index.Add(tx, key)
		flaggedCounts.Add(tx, table, 1)
	default:
		index.Delete(tx, key)
		flaggedCounts.Add(tx, table, -1)
	}
}

type flagsOnly struct {
	Flags []string `json:"flags"`
}

// indexFlagged builds a table's [Flagged] index. It holds one record and a batch
// of keys at a time, and decodes only the records that may have flags.
func indexFlagged(tx *Tx, table Table[flagsOnly]) {
	const batch = 1000
	member := []byte(`"flags"`)
	for rest := All(); tx.err == nil; {
		var keys []string
		tx.Check(tx.raw.Scan(string(table), rest, func(key string, value []byte) bool {
			if !bytes.Contains(value, member) {
				return true
			}
			if record, _ := table.decode(tx, value); len(record.Flags) > 0 {
				keys = append(keys, key)
			}
			return len(keys) < batch
		}))
		for _, key := range keys {
			SetFlagged(tx, string(table), key, true)
		}
		if len(keys) < batch {
			return
		}
		rest.After = keys[batch-1]
	}
}
