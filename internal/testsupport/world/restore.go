package world

import (
	"bytes"
	"path/filepath"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// Backup returns a backup of n.
func (w World) Backup(n *Node) []byte {
	var file bytes.Buffer
	OK(w.T, n.Backup(w.T.Context(), &file))
	return file.Bytes()
}

// Restore stops n, and starts it again at the same address from a backup.
func (w World) Restore(n *Node, backup []byte) {
	w.T.Helper()
	n.Stop()
	keyFile := KeyFileOf(n)
	n.Config.Home = filepath.Join(w.T.TempDir(), "restored")
	if n.Config.Store != "" {
		n.Config.Store = pgtest.URL(w.T)
	}
	Must(agentd.Restore(w.T.Context(), n.Config, bytes.NewReader(backup), keyFile))
	n.Start()
}

// Reconciled waits until n's reconciliation with a peer has ended, and returns it.
func (w World) Reconciled(n *Node, peer string) api.Reconciliation {
	w.T.Helper()
	var last api.Reconciliation
	Eventually(w.T, true, func() bool {
		var err error
		last, err = n.Reconciliation(w.T.Context(), peer, time.Second)
		return err == nil && last.State != api.Reconciling
	})
	return last
}

// Logged returns n's events whose type starts with prefix.
func (w World) Logged(n *Node, prefix string) []api.Event {
	return Must(n.Events(w.T.Context(), api.EventFilter{Type: prefix, Paging: api.Paging{Limit: 1000}})).Items
}
