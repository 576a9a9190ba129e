package state

import (
	"bytes"
	"fmt"

	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/storage"
)

// A Confidential record is stored sealed whenever it says so of its JSON. Its
// table opens it again, so those who use the table see no difference.
type Confidential interface {
	Confidential(encoded []byte) bool
}

// sealedRecord is what the store holds in such a record's place.
type sealedRecord struct {
	Sealed []byte `json:"$sealed"`
}

var sealedStart = []byte(`{"$sealed":`)

// Confidential lets a [Temporary] table hold such records too.
func (l *lapsing[T]) Confidential(encoded []byte) bool { return isConfidential(&l.Record, encoded) }

func isConfidential(record any, encoded []byte) bool {
	c, ok := record.(Confidential)
	return ok && c.Confidential(encoded)
}

// store writes a record's JSON, sealed if the record asks for that.
func (tx *Tx) store(table, key string, record any, encoded []byte) error {
	if !isConfidential(record, encoded) {
		return tx.put(table, key, encoded)
	}
	if tx.sealer == nil {
		return errNoSealer
	}
	sealed, err := strictjson.Marshal(sealedRecord{tx.sealer.Seal("table "+table, encoded)})
	if err != nil {
		return err
	}
	return tx.raw.Put(table, key, sealed)
}

// open returns the JSON of a stored record.
func (tx *Tx) open(table string, stored []byte) ([]byte, error) {
	if !bytes.HasPrefix(stored, sealedStart) {
		return unpack(table, stored)
	}
	if tx.sealer == nil {
		return nil, errNoSealer
	}
	var record sealedRecord
	err := strictjson.Decode(stored, &record)
	if err == nil {
		stored, err = tx.sealer.Unseal("table "+table, record.Sealed)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: a sealed record of table %q: %w", storage.ErrDamaged, table, err)
	}
	return stored, nil
}
