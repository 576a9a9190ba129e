package world

import (
	"os"

	"golang.org/x/sys/unix"
)

// keepFilesInMemory puts temporary files where a sync costs nothing, if there is
// room and TMPDIR names no other place.
func keepFilesInMemory() {
	const folder, room = "/dev/shm", 2 << 30
	var space unix.Statfs_t
	if os.Getenv("TMPDIR") != "" || unix.Statfs(folder, &space) != nil || unix.Access(folder, unix.W_OK) != nil {
		return
	}
	if float64(space.Bavail)*float64(space.Bsize) >= room {
		_ = os.Setenv("TMPDIR", folder) // Without it, the tests are only slower.
	}
}
