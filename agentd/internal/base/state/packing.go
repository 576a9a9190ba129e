package state

import (
	"fmt"
	"sync"

	"github.com/peeragent/agentd/internal/packed"
	"github.com/peeragent/agentd/storage"
)

// packs reports whether a table's records are stored compressed. These are the
// tables that grow with every transfer. Their older records are read as they are.
func packs(table string) bool {
	return table == "transactions" || table == "evidence" || table == "sent" || table == "events"
}

var packingRoom = sync.Pool{New: func() any { return new([]byte) }}

// put writes a record's JSON.
func (tx *Tx) put(table, key string, encoded []byte) error {
	if !packs(table) {
		return tx.raw.Put(table, key, encoded)
	}
	room, _ := packingRoom.Get().(*[]byte)
	defer packingRoom.Put(room)
	*room = packed.Append((*room)[:0], encoded)
	return tx.raw.Put(table, key, *room)
}

func unpack(table string, stored []byte) ([]byte, error) {
	encoded, err := packed.Open(stored)
	if err != nil {
		return nil, fmt.Errorf("%w: a packed record of table %q: %w", storage.ErrDamaged, table, err)
	}
	return encoded, nil
}
