// Package home names the files in a node's folder.
package home

import (
	"errors"
	"os"
	"path/filepath"
)

// The files of a home.
const (
	Config  = "agentd.toml"
	Wallet  = "wallet.db"
	State   = "state.db"
	KeyFile = "wallet.key"
	// Journal holds the latest commits to State, from start-up to a clean stop.
	Journal = State + "-journal"
	// Token lets the command line call the admin API, and AdminURL says where
	// that is while the node runs.
	Token    = "admin.token"
	AdminURL = "admin.url"
)

// Write replaces a file that only its owner may read, all at once and durably.
func Write(path string, content []byte) error {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if folder, openErr := os.Open(filepath.Dir(path)); err == nil && openErr == nil {
		_ = folder.Sync() // Windows cannot sync a folder.
		folder.Close()
	}
	return err
}
