package bolt

import (
	"math/bits"
	"runtime"

	"go.etcd.io/bbolt"
)

// smallMap is the least that is mapped. A small file would be synced and mapped again each time it doubles.
const smallMap = 1 << 20

// roomyMap returns how much to map of a busy file. To map more, bbolt waits for
// every reader, and all others wait with it, so a backup would stall the store.
// What lies past the file's end costs addresses and no memory.
func roomyMap(fileSize int64) int {
	switch {
	case runtime.GOOS == "windows": // It makes the file as large as the map.
		return smallMap
	case bits.UintSize == 32:
		return int(min(fileSize+128<<20, 1<<30))
	}
	return int(fileSize + 64<<30)
}

// pace does, before a commit, what bbolt does only for a map that grows with its file.
func (s *Store) pace(btx *bbolt.Tx) {
	if runtime.GOOS == "windows" {
		return
	}
	size := btx.Size()
	s.db.AllocSize = int(min(max(size/2, smallMap), 16<<20)) // The file grows by this much.
	if size >= s.releaseAt {
		releasePages(s.db, size)
		s.releaseAt = size + min(max(size, smallMap), 1<<30)
	}
}
