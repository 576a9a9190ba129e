package release

import (
	"path/filepath"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// restoreFrom stops a node, and starts the present build from a backup in its place.
func (n node) restoreFrom(backup string) {
	n.stop()
	keyFile := filepath.Join(n.Home, "wallet.key")
	n.Home, n.Binary = filepath.Join(n.t.TempDir(), "restored"), present(n.t).binary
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

func TestKeysThatTheReleaseUsedAfterItsBackupAreNotTakenForRecovered(t *testing.T) {
	for name, lost := range map[string]bool{"paid before the backup": false, "paid after it": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := introduce(released(t).start(t, "requester"), present(t).start(t, "authorizer"))
			payer, payee, connection := p.requester, p.authorizer.DID, p.connect()
			backup := filepath.Join(t.TempDir(), "backup")
			if lost {
				payer.must("backup", backup)
			}
			paid := p.send(connection, "10", "--idempotency-key", "order-1")
			p.agree("tx", paid, "authorized")
			if !lost {
				payer.must("backup", backup)
			}
			payer.restoreFrom(backup)
			warnings := func(key string) string {
				return payer.run("tx", "send", "--connection", connection, "--asset", asset, "--amount", "1", "--idempotency-key", key, "--field", "id").Stderr
			}

			for range 2 { // The second finds the transaction there already.
				result := payer.run("peer", "reconcile", payee)
				Equal(t, strings.Contains(result.Stderr, "without any idempotency key"), lost)
				Equal(t, result.Code != 0, lost)
			}
			p.agree("tx", paid, "authorized")
			Equal(t, strings.Contains(warnings("order-2"), "may have paid"), lost)
			payer.must("peer", "reconcile", payee, "--accept")
			Equal(t, warnings("order-3"), "")
		})
	}
}
