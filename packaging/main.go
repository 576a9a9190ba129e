// Packaging builds static archives of agentd, with their checksums. Run it from
// the module's folder:
//
//	go run ./packaging -version v1.0.0
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	version := flag.String("version", "devel", "the version that the binaries report")
	out := flag.String("out", "dist", "the folder to write to")
	targets := flag.String("targets", "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64", "the systems to build for")
	flag.Parse()
	if err := release(context.Background(), *version, *out, strings.Split(*targets, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(1)
	}
}

func release(ctx context.Context, version, out string, targets []string) error {
	if err := os.MkdirAll(out, 0o750); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, target := range targets {
		system, processor, _ := strings.Cut(target, "/")
		name, archive, err := build(ctx, version, system, processor)
		if err == nil {
			err = os.WriteFile(filepath.Join(out, name), archive, 0o644) //nolint:gosec // It is for publishing.
		}
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		fmt.Fprintf(io.MultiWriter(&sums, os.Stdout), "%x  %s\n", sha256.Sum256(archive), name)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644) //nolint:gosec // It is for publishing.
}

// build returns an archive that holds one folder, with the binary and its documents.
func build(ctx context.Context, version, system, processor string) (name string, archive []byte, err error) {
	stage, err := os.MkdirTemp("", "agentd-release-")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(stage)
	name = strings.Join([]string{"agentd", version, system, processor}, "-")
	folder := filepath.Join(stage, name)
	if err := stageDocuments(folder); err != nil {
		return "", nil, err
	}
	compile := exec.CommandContext(ctx, "go", "build", "-trimpath", "-o", folder, //nolint:gosec // The maintainer gives the version.
		"-ldflags", "-s -w -X github.com/peeragent/agentd/agentd.version="+version, "./cmd/agentd")
	compile.Env, compile.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+processor), os.Stderr
	if err := compile.Run(); err != nil {
		return "", nil, err
	}
	var packed bytes.Buffer
	if system == "windows" {
		files := zip.NewWriter(&packed)
		err = errors.Join(files.AddFS(os.DirFS(stage)), files.Close())
		return name + ".zip", packed.Bytes(), err
	}
	compressed := gzip.NewWriter(&packed)
	files := tar.NewWriter(compressed)
	err = errors.Join(files.AddFS(os.DirFS(stage)), files.Close(), compressed.Close())
	return name + ".tar.gz", packed.Bytes(), err
}

func stageDocuments(folder string) error {
	err := os.CopyFS(filepath.Join(folder, "docs"), os.DirFS("docs"))
	for _, path := range []string{"README.md", "LICENSE", "packaging/agentd.service"} {
		content, errRead := os.ReadFile(path)                                                                //nolint:gosec // They are named above.
		err = cmp.Or(err, errRead, os.WriteFile(filepath.Join(folder, filepath.Base(path)), content, 0o644)) //nolint:gosec // It is for publishing.
	}
	return err
}
