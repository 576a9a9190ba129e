package integration

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func runIn(t *testing.T, dir string, env []string, line ...string) string {
	t.Helper()
	cmd := child.Command(t.Context(), line[0], line[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", line, err, output)
	}
	return string(output)
}

func TestTheArchivesBinaryRunsTheDemo(t *testing.T) {
	Full(t)
	tar, dist := Program(t, "tar"), t.TempDir()
	runIn(t, Root(), nil, "go", "run", "./packaging", "-version", "v9.9.9", "-out", dist, "-targets", runtime.GOOS+"/"+runtime.GOARCH)
	sum, archive, _ := strings.Cut(strings.TrimSpace(string(ReadFile(t, filepath.Join(dist, "SHA256SUMS")))), "  ")
	Equal(t, fmt.Sprintf("%x", sha256.Sum256(ReadFile(t, filepath.Join(dist, archive)))), sum)
	runIn(t, dist, nil, tar, "xf", archive)
	unpacked := Must(filepath.Glob(filepath.Join(dist, "*", "agentd*")))[0]
	Contains(t, runIn(t, t.TempDir(), nil, unpacked, "--version"), "v9.9.9")
	Contains(t, runIn(t, t.TempDir(), nil, unpacked, "demo"), "Every outcome was as it should be")
}

func TestGoInstallFromACloneRunsTheDemo(t *testing.T) {
	Full(t)
	git, clone, bin := Program(t, "git"), t.TempDir(), t.TempDir()
	if _, err := os.Stat(filepath.Join(Root(), ".git")); err != nil {
		Missing(t, "this is not a git checkout")
	}
	runIn(t, clone, nil, git, "clone", "--quiet", "file://"+filepath.ToSlash(Root()), ".")
	// With the release's flags, the compiler's cache serves both tests.
	runIn(t, clone, []string{"GOBIN=" + bin, "CGO_ENABLED=0"}, "go", "install", "-trimpath", "-buildvcs=true", "./cmd/agentd")
	commit := runIn(t, clone, nil, git, "rev-parse", "HEAD")
	if runIn(t, clone, nil, git, "tag", "--points-at", "HEAD") == "" { // A tagged commit goes by its tag.
		Contains(t, runIn(t, clone, nil, filepath.Join(bin, "agentd"), "--version"), commit[:12])
	}
	OK(t, os.RemoveAll(clone))
	Contains(t, runIn(t, t.TempDir(), nil, filepath.Join(bin, "agentd"), "demo"), "Every outcome was as it should be")
}

func TestShellCompletion(t *testing.T) {
	t.Parallel()
	complete := func(words string) string {
		return runIn(t, t.TempDir(), []string{"PATH=" + filepath.Dir(Must(binary())) + string(os.PathListSeparator) + os.Getenv("PATH")}, Program(t, "bash"), "-c",
			`eval "$(agentd completion bash)"; COMP_WORDS=(agentd `+words+`); COMP_CWORD=$((${#COMP_WORDS[@]}-1)); _agentd; echo "${COMPREPLY[@]}"`)
	}
	Equal(t, complete("tx se"), "send settle\n")
	Equal(t, complete("tx send --ide"), "--idempotency-key\n")
}
