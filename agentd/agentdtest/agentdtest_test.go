package agentdtest_test

import (
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestPair(t *testing.T) {
	pair := agentdtest.NewPair(t, tap.Constraints{Limits: tap.Limits{PerDay: "250", Currency: "USD"}})
	first, second := pair.Transfer("200"), pair.Transfer("200")
	pair.Advance(24 * time.Hour)
	third := pair.Transfer("200")
	if first.State != tap.Authorized || second.State != tap.Rejected || third.State != tap.Authorized {
		t.Fatalf("got %s, %s (%s) and %s", first.State, second.State, second.Reason, third.State)
	}
}
