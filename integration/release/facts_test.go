package release

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// Real processes have the real clock, so a short limit on a message's age stands in for a long outage.
func TestAFactTooOldForAReleasedPeerIsDatedAnew(t *testing.T) {
	old := released(t)
	inBothRoles(t, func(t *testing.T, p pair) {
		id := p.send(p.connect(), "10")
		p.agree("tx", id, "authorized")
		p.drain()
		from, to := p.requester, p.authorizer
		if from.Binary == old.binary {
			from, to = to, from
		}
		to.stop()
		file := filepath.Join(to.Home, "agentd.toml")
		settings := string(ReadFile(t, file)) + "\n[limits]\nmessage_age = \"3s\"\n"
		OK(t, os.WriteFile(file, []byte(settings), 0o600))
		from.must("tx", "cancel", id)
		time.Sleep(4 * time.Second)
		to.startAs(old)
		p.agree("tx", id, "cancelled")
	})
}
