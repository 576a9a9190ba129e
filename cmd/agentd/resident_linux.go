package main

import (
	"fmt"
	"os"
	"strings"
	"syscall"
)

// releaseStartUp unmaps the pages of the program that start-up has read, which is some of every
// package. Those that the node goes on using come back from the kernel's cache. The others no
// longer count as its memory, and the kernel drops them first when it needs room.
func releaseStartUp() {
	program, err := os.Executable()
	if err != nil {
		return
	}
	smaps, _ := os.ReadFile("/proc/self/smaps") // Without it, nothing is released.
	for _, m := range unchangedMappings(string(smaps), program) {
		_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, m.start, m.end-m.start, syscall.MADV_DONTNEED) // It is advice.
	}
}

type mapping struct{ start, end uintptr }

// unchangedMappings returns the read-only mappings of a file that hold nothing but what is in the
// file. A loader or a debugger may have written to others, and that would be lost.
func unchangedMappings(smaps, file string) (found []mapping) {
	var current mapping
	var wanted bool
	for line := range strings.Lines(smaps) {
		var next mapping
		var rights string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &next.start, &next.end, &rights); err == nil {
			current = next
			wanted = !strings.Contains(rights, "w") && strings.HasSuffix(line, " "+file+"\n")
		}
		if written, ok := strings.CutPrefix(line, "Anonymous:"); ok && wanted && strings.TrimSpace(written) == "0 kB" {
			found = append(found, current)
		}
	}
	return found
}
