// Package testenv finds what some tests need from outside the module.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Missing skips the test with the reason, or fails it under CI=true.
func Missing(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatal(reason)
	}
	tb.Skip(reason)
}

// Root returns the module's folder.
func Root() string { return root }

// root is found before any test can change the working folder. The source's own
// path would not do, since -trimpath takes that out.
var root = func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}()

// Vectors returns the public test vectors that match pattern. They are kept
// beside the module, not in it.
func Vectors(tb testing.TB, pattern string) []string {
	tb.Helper()
	paths, _ := filepath.Glob(filepath.Join(Root(), "..", "shared", "vectors", pattern))
	if len(paths) == 0 {
		Missing(tb, "the test vectors ../shared/vectors/"+pattern+" are absent")
	}
	return paths
}

// Vector returns the content of one public test vector.
func Vector(tb testing.TB, name string) []byte {
	tb.Helper()
	return ReadFile(tb, Vectors(tb, name)[0])
}

// ReadFile returns a file's content or fails the test.
func ReadFile(tb testing.TB, path string) []byte {
	tb.Helper()
	data, err := os.ReadFile(path) //nolint:gosec // The test names the file.
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Program returns the path of the first of names that is installed.
func Program(tb testing.TB, names ...string) string {
	tb.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(tb, names[0]+" is not installed")
	return ""
}

// Must returns v, and panics if err is set. It keeps a test's set-up short.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// OK fails the test at once if err is set.
func OK(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Equal fails the test at once unless got equals want.
func Equal[T comparable](tb testing.TB, got, want T) {
	tb.Helper()
	if got != want {
		tb.Fatalf("got %v, want %v", got, want)
	}
}

// Contains fails the test at once unless the text of got holds every one of want.
func Contains(tb testing.TB, got any, want ...string) {
	tb.Helper()
	for _, part := range want {
		if text := fmt.Sprint(got); !strings.Contains(text, part) {
			tb.Fatalf("%q is not in: %s", part, text)
		}
	}
}

// Eventually waits until get returns want, as it will once a message arrives.
// The deadline only keeps a broken test from hanging.
func Eventually[T comparable](tb testing.TB, want T, get func() T) {
	tb.Helper()
	pause := time.Millisecond
	for deadline := time.Now().Add(time.Minute); ; pause = min(2*pause, 200*time.Millisecond) {
		got := get()
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatalf("got %v, want %v", got, want)
		}
		time.Sleep(pause)
	}
}

// Err returns the error of a call, for a test that expects one.
func Err[T any](_ T, err error) error { return err }
