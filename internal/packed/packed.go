// Package packed compresses the node's stored records.
//
// A record is a few hundred bytes of JSON, most of it the same in every record. So it is compressed
// with S2 against a dictionary of that common text. The dictionary is part of the stored format, and never
// changes. Another one would need a mark of its own, and a new format.
package packed

import (
	_ "embed"
	"fmt"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"
)

// mark begins a packed record. No JSON does.
const mark = 1

// mostBytes bounds a packed record's length, so that a damaged one cannot ask for more memory.
const mostBytes = 1 << 20

//go:embed dictionary.txt
var commonText []byte

var dictionary = sync.OnceValue(func() *s2.Dict { return s2.MakeDict(commonText, nil) })

// Append appends a record to room: packed, or as it is if it is very long.
func Append(room, record []byte) []byte {
	if len(record) > mostBytes {
		return append(room, record...)
	}
	room = append(slices.Grow(room, 1+s2.MaxEncodedLen(len(record))), mark)
	encoded := dictionary().Encode(room[len(room):cap(room)], record)
	return append(room, encoded...)
}

// Open returns the record that is stored, whether or not it was packed.
func Open(stored []byte) ([]byte, error) {
	if len(stored) == 0 || stored[0] != mark {
		return stored, nil
	}
	length, err := s2.DecodedLen(stored[1:])
	if err == nil && length > mostBytes {
		err = fmt.Errorf("it claims %d bytes", length)
	}
	if err != nil {
		return nil, err
	}
	return dictionary().Decode(nil, stored[1:])
}
