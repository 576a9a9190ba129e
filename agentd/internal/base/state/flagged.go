package state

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
