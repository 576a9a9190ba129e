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
func (t Table[T]) store(tx *Tx, key string, record *T, encoded []byte) error {
	if !isConfidential(record, encoded) {
		return tx.put(string(t), key, encoded)
	}
	if tx.sealer == nil {
		return errNoSealer
	}
	sealed, err := strictjson.Marshal(sealedRecord{tx.sealer.Seal("table "+string(t), encoded)})
	if err != nil {
		return err
	}
	return tx.raw.Put(string(t), key, sealed)
}

// open returns the JSON of a stored record.
func (t Table[T]) open(tx *Tx, stored []byte) ([]byte, error) {
	if !bytes.HasPrefix(stored, sealedStart) {
		return unpack(string(t), stored)
	}
	if tx.sealer == nil {
		return nil, errNoSealer
	}
	var record sealedRecord
	err := strictjson.Decode(stored, &record)
	if err == nil {
		stored, err = tx.sealer.Unseal("table "+string(t), record.Sealed)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: a sealed record of table %q: %w", storage.ErrDamaged, string(t), err)
	}
	return stored, nil
}
