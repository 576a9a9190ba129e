package bolt

import (
	"os"
	"syscall"
)

// syncData is Sync without the file's times, whose change would cost the file
// system a commit of its own.
func syncData(file *os.File) error { return syscall.Fdatasync(int(file.Fd())) }
