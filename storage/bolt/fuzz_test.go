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
		end, _ := replayRecords(content, m, func(table, key string, value []byte) { replayed += len(table) + len(key) + len(value) })
		err := checkJournal(content, naming{mark: m}, end)
		if err == nil && (replayed > len(writes)+len(rest)+block || end%block != 0 || (end == block) != (len(writes) == 0)) {
			t.Fatalf("%d bytes were replayed, up to %d", replayed, end)
		}
	})
}

// FuzzSealedJournal overwrites any part of a journal of three commits. All three are replayed, or it is refused.
func FuzzSealedJournal(f *testing.F) {
	m := mark{1, 2, 3}
	m.advance()
	put := appendField(appendField(appendField([]byte{kindPut}, "table"), "key"), "value")
	record := binary.BigEndian.AppendUint32(m[:], uint32(len(put)))
	record = append(binary.BigEndian.AppendUint32(record, crc32.Checksum(put, castagnoli)), put...)
	whole := make([]byte, 5*block)
	copy(whole, m[:idSize])
	seal{Checkpoint: 1, End: 4 * block, Latest: 1}.put(whole)
	for at := block; at < 4*block; at += block {
		copy(whole[at:], record)
	}
	f.Add(uint16(0), []byte{})
	f.Add(uint16(3*block+headSize), []byte{1})
	f.Add(uint16(idSize), make([]byte, 4*block))
	f.Add(uint16(2*sector), make([]byte, 4*block))
	content := make([]byte, journalSize)
	f.Fuzz(func(t *testing.T, at uint16, damage []byte) {
		copy(content, whole)
		copy(content[int(at)%len(whole):len(whole)], damage)
		end, commits := replayRecords(content, m, func(string, string, []byte) {})
		err := checkJournal(content, naming{m, true}, end)
		if (err == nil && commits < 3) || (err != nil && len(damage) == 0) {
			t.Fatalf("%d commits were replayed: %v", commits, err)
		}
	})
}
