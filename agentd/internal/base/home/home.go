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
	if err == nil {
		SyncFolder(filepath.Dir(path))
	}
	return err
}

// SyncFolder makes the names in a folder durable, where the system can. Windows cannot.
func SyncFolder(dir string) {
	if folder, err := os.Open(dir); err == nil { //nolint:gosec // It is only synced.
		_ = folder.Sync()
		folder.Close()
	}
}
