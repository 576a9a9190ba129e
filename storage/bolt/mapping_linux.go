package bolt

import (
	"syscall"

	"go.etcd.io/bbolt"
)

// releasePages stops the pages that were read from counting as the process's memory. They stay in the kernel's cache.
func releasePages(db *bbolt.DB, size int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, db.Info().Data, uintptr(size), syscall.MADV_DONTNEED) //nolint:gosec // It is advice.
}
