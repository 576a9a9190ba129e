package release

import (
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A released node records a policy and cannot meet it, so a person at the present one decides.
func TestPoliciesWithAReleasedPeer(t *testing.T) {
	old, now := released(t), present(t)
	t.Parallel()
	p := introduce(old.start(t, "Old"), now.start(t, "New"))
	connection := p.connect()
	p.authorizer.must("policy", "add", "presentation")
	p.authorizer.must("policy", "add", "relationship")

	theirs := p.requester.must("tx", "send", "--connection", connection, "--asset", asset, "--amount", "10", "--field", "id")
	p.agree("tx", theirs, "pending")
	Contains(t, p.authorizer.transaction(theirs).Reason, "waits until a policy is met")
	p.authorizer.must("tx", "approve", theirs, "--waive-policies")
	p.agree("tx", theirs, "authorized")

	ours := pair{requester: p.authorizer, authorizer: p.requester}.ask()
	p.requester.must("tx", "approve", ours, "--address", payeeAddress)
	p.agree("tx", ours, "authorized")
	p.authorizer.must("tx", "settle", ours, "--settlement-id", settlementID, "--waive-policies")
	p.agree("tx", ours, "settled")
	p.nothingRefused(theirs, ours)
}
