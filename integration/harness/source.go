package harness

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/peeragent/agentd/internal/testsupport/child"
)

// ReleasedCommit is the last release.
const ReleasedCommit = "261fb351d188fe845e2124667ed9b9b433da662b"

// ErrNoHistory is the error of a commit that git cannot find, as in a shallow clone or a source archive.
var ErrNoHistory = errors.New("the git history is absent")

// Export writes the files of one of a repository's commits into dir.
func Export(ctx context.Context, repository, commit, dir string) error {
	git := func(args ...string) ([]byte, error) {
		cmd := child.Command(ctx, "git", args...)
		cmd.Dir = repository
		output, err := cmd.Output()
		if exit, ok := errors.AsType[*exec.ExitError](err); ok {
			err = fmt.Errorf("%w: %s", err, bytes.TrimSpace(exit.Stderr))
		}
		return output, err
	}
	if _, err := git("cat-file", "-e", commit+"^{commit}"); err != nil {
		return fmt.Errorf("%w: git does not find commit %s (%w)", ErrNoHistory, commit, err)
	}
	archive, err := git("archive", "--format=zip", "-0", commit)
	if err != nil {
		return fmt.Errorf("git archive: %w", err)
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

// BuildFrom compiles the binary of the module in source into dir, and returns its path. flags go to `go build`.
func BuildFrom(ctx context.Context, source, dir string, flags ...string) (string, error) {
	binary := filepath.Join(dir, "agentd")
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	args := slices.Concat([]string{"build", "-ldflags=-w", "-o", binary}, flags, []string{"github.com/peeragent/agentd/cmd/agentd"})
	build := child.Command(ctx, "go", args...)
	build.Dir = source
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, output)
	}
	return binary, nil
}
