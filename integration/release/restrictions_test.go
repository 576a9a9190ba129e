package release

import (
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A released requester takes each restated Authorize, and is held to what is in force.
func TestRestrictingAReleasedPeer(t *testing.T) {
	old, now := released(t), present(t)
	t.Parallel()
	p := introduce(old.start(t, "Old"), now.start(t, "New"))
	connection := p.connect()
	send := func(want string) string {
		id := p.requester.must("tx", "send", "--connection", connection, "--asset", asset, "--amount", "10", "--field", "id")
		p.agree("tx", id, want)
		return id
	}
	Contains(t, p.authorizer.must("connection", "pause", connection), "by the operator")
	Contains(t, p.requester.transaction(send("rejected")).Reason, "paused")
	p.authorizer.must("connection", "resume", connection)
	Contains(t, p.authorizer.must("connection", "limit", connection, "--per-transaction", "5"), "approved: ")
	send("rejected")
	p.authorizer.must("connection", "limit", connection, "--per-transaction", "none")
	p.nothingRefused(send("authorized"))
	p.agree("connection", connection, "authorized")
}
