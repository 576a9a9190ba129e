package child

import (
	"os/exec"
	"sync"
	"unsafe"

	"golang.org/x/sys/windows"
)

// limits is not local, because Windows takes its address as a number and a stack can move.
var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION

// joinJob puts this process in a job object, which its children inherit. Windows
// kills the job's processes when its one handle closes, as it does when this process ends.
var joinJob = sync.OnceValue(func() error {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return err
	}
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	_, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	if err != nil {
		return err
	}
	return windows.AssignProcessToJobObject(job, windows.CurrentProcess())
})

func bind(*exec.Cmd) error { return joinJob() }

func group() (string, error) { return "", joinJob() }

// join has nothing to do, since a child is in the job from its start.
func join(string) error { return nil }
