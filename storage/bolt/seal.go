package bolt

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// A seal says what a journal and its file must hold between them. Without one,
// lost records would look like a write that a crash tore, and a journal of
// another moment like one that a checkpoint has emptied.
//
//	when                                       the seal says                synced
//	a record is synced, and not yet confirmed  the records reach this far   with the next record
//	a checkpoint is about to begin             the file may move on to it   at once
//	it has ended, and is not yet confirmed     the file has moved on        with the next record
//
// So a seal never claims more than is on disk, and any seal since the last sync
// fits whatever a power cut leaves. It is written twice, in separate sectors,
// and one sound copy is enough.
type seal struct {
	// While the file is at Checkpoint, the records reach End.
	Checkpoint uint64
	End        uint32
	// Latest is the last checkpoint that was begun. The file is at no later one.
	Latest uint64
	// Born is the id of the file's last bbolt commit before the journal was made.
	Born uint64
}

const (
	sector   = 512
	sealSize = 8 + 4 + 8 + 8
	// headerSize covers the journal's id and the copies of its seal, a sector each.
	headerSize = 3 * sector
)

var sealPlaces = [...]int{sector, 2 * sector}

var errNewer = errors.New("is newer than the store")

// put writes the seal into a header that has its id.
func (s seal) put(header []byte) {
	for _, at := range sealPlaces {
		body := binary.BigEndian.AppendUint64(header[at:at], s.Checkpoint)
		body = binary.BigEndian.AppendUint32(body, s.End)
		body = binary.BigEndian.AppendUint64(body, s.Latest)
		body = binary.BigEndian.AppendUint64(body, s.Born)
		binary.BigEndian.PutUint32(header[at+sealSize:], checksum(header[:idSize], body))
	}
}

// readSeals returns the sound copies of a journal's seal.
func readSeals(content []byte) (seals []seal) {
	if len(content) < headerSize {
		return nil
	}
	for _, at := range sealPlaces {
		body, sum := content[at:][:sealSize], content[at+sealSize:][:crc32.Size]
		if checksum(content[:idSize], body) == binary.BigEndian.Uint32(sum) {
			seals = append(seals, seal{
				Checkpoint: binary.BigEndian.Uint64(body), End: binary.BigEndian.Uint32(body[8:]),
				Latest: binary.BigEndian.Uint64(body[12:]), Born: binary.BigEndian.Uint64(body[20:]),
			})
		}
	}
	return seals
}

// checkSeals fails unless the file, and the records up to end, hold all that was confirmed.
func checkSeals(content []byte, named naming, end int) error {
	seals := readSeals(content)
	if len(seals) == 0 && named.sealed {
		return errors.New("has lost its seal")
	}
	for _, s := range seals {
		switch at := named.mark.checkpoint(); {
		case at < s.Checkpoint:
			return errNewer
		case at > s.Latest && named.sealed: // The first release moves on and leaves the seal behind.
			return errors.New("is older than the store")
		case at == s.Checkpoint && int64(end) < int64(s.End):
			return fmt.Errorf("has lost its latest records: they end at byte %d, and had reached %d", end, s.End)
		}
	}
	return nil
}

// checkUnnamed judges a journal beside a file that names none, and whose last
// bbolt commit has an id. A crash leaves such a journal just before its first
// checkpoint or just after its last. Otherwise an earlier copy has replaced the file.
func checkUnnamed(content []byte, id uint64) error {
	for _, s := range readSeals(content) {
		if s.Checkpoint > 0 && id <= s.Born {
			return errNewer
		}
	}
	return nil
}
