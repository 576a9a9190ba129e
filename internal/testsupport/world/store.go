package world

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/internal/packed"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/storage/postgres"
)

// Edit runs fn on the state of a stopped node.
func Edit(t *testing.T, n *Node, fn func(storage.Tx) error) {
	t.Helper()
	var store storage.Store
	if n.Config.Store == "" {
		store = Must(bolt.Open(filepath.Join(n.Config.Home, "state.db")))
	} else {
		store = Must(postgres.Open(t.Context(), n.Config.Store))
	}
	defer store.Close()
	OK(t, store.Update(t.Context(), func(tx storage.Tx) error {
		// PostgreSQL's store first rehearses on guesses, with no tables. A test's assertions must not see that.
		if tables, err := tx.Tables(); err != nil || len(tables) == 0 {
			return err
		}
		return fn(tx)
	}))
}

// DumpState returns every record of a stopped node, a line each.
func DumpState(t *testing.T, n *Node) string {
	var dump strings.Builder
	Edit(t, n, func(tx storage.Tx) error {
		dump.Reset()
		for _, table := range Must(tx.Tables()) {
			OK(t, tx.Scan(table, storage.Range{}, func(key string, value []byte) bool {
				fmt.Fprintf(&dump, "%s %s %s\n", table, key, Must(packed.Open(value)))
				return true
			}))
		}
		return nil
	})
	return dump.String()
}

// OnPostgreSQL keeps a node in a PostgreSQL schema of its own.
func OnPostgreSQL(t *testing.T) agentdtest.Option {
	url := pgtest.URL(t)
	return Config(func(c *agentd.Config) { c.Store = url })
}

// Vacant returns a stopped node with an empty home, for a test to fill.
func (w World) Vacant(store string) *Node {
	n := w.Node("vacant")
	n.Stop()
	OK(w.T, os.RemoveAll(n.Config.Home))
	n.Config.Store = store
	return n
}

// KeyFileOf returns the path of the file that unlocks n's wallet.
func KeyFileOf(n *Node) string { return filepath.Join(n.Config.Home, "wallet.key") }
