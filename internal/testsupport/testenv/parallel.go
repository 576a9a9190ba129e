package testenv

import (
	"flag"
	"runtime"
	"strconv"
)

// Overlap has at least n parallel tests run at once, unless -parallel says
// otherwise. Go's default is one for each core, which leaves cores idle while
// tests wait for disks and sockets. Call it first in TestMain.
func Overlap(n int) {
	if err := flag.Set("test.parallel", strconv.Itoa(max(n, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
}
