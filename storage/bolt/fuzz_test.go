package bolt

import (
	"encoding/binary"
	"hash/crc32"
	"testing"
)

// FuzzJournal puts any bytes in a sound record, and then any bytes after it.
func FuzzJournal(f *testing.F) {
	m := mark{1, 2, 3}
	put := appendField(appendField(appendField([]byte{kindPut}, "table"), "key"), "value")
	f.Add(put, []byte{})
	f.Add(put[:9], append(m[:], 0xff, 0xff, 0xff, 0xff))
	content := make([]byte, journalSize)
	copy(content, m[:idSize])
	f.Fuzz(func(t *testing.T, writes, rest []byte) {
		record := binary.BigEndian.AppendUint32(m[:], uint32(len(writes)))
		record = append(binary.BigEndian.AppendUint32(record, crc32.Checksum(writes, castagnoli)), writes...)
		record = append(append(record, make([]byte, padded(len(record))-len(record))...), rest...)
		defer clear(content[block:][:copy(content[block:], record)])
		replayed := 0
		end, err := readRecords(content, m, func(table, key string, value []byte) { replayed += len(table) + len(key) + len(value) })
		if err == nil && (replayed > len(writes)+len(rest)+block || end%block != 0 || (end == block) != (len(writes) == 0)) {
			t.Fatalf("%d bytes were replayed, up to %d", replayed, end)
		}
	})
}
