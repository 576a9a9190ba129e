package release

import (
	"path/filepath"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// restoreFrom stops a node, and starts the present build from a backup in its place.
func (n node) restoreFrom(backup string) {
	n.stop()
	keyFile := filepath.Join(n.Home, "wallet.key")
	n.Home = filepath.Join(n.t.TempDir(), "restored")
	n.must("restore", backup, "--key-file", keyFile)
	n.startAs(present(n.t))
}

func TestARestoredNodeWaitsForItsOperatorWhereThePeerCannotTellAll(t *testing.T) {
	for name, upgraded := range map[string]bool{"software cannot reconcile": false, "older than the messages": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := introduce(released(t).start(t, "requester"), present(t).start(t, "authorizer"))
			connection := p.connect()
			backup := filepath.Join(t.TempDir(), "backup")
			p.authorizer.must("backup", backup)
			if upgraded {
				p.requester.stop()
				p.requester.startAs(present(t))
			}
			p.authorizer.restoreFrom(backup)

			result := p.authorizer.run("peer", "reconcile", p.requester.DID)
			Equal(t, result.Code, 1)
			Contains(t, result.Stderr, name, "--accept")
			Contains(t, p.authorizer.must("peer", "unreconciled"), p.requester.DID)
			waiting := p.send(connection, "10")
			p.agree("tx", waiting, "pending")

			p.authorizer.must("peer", "reconcile", p.requester.DID, "--accept")
			p.agree("tx", waiting, "authorized")
		})
	}
}
