package payments_test

import (
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// BenchmarkTransfers is for profiling: both nodes and their callers are in this process.
func BenchmarkTransfers(b *testing.B) {
	p := agentdtest.NewPair(b, tap.Constraints{Limits: tap.Limits{PerDay: "1000000000", Currency: "USD"}})
	b.SetParallelism(128)
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(next *testing.PB) {
		for next.Next() {
			if t, err := p.A.SendTransaction(b.Context(), world.Transfer(p.Connection, "1"), time.Minute); t.State != tap.Authorized {
				b.Error(t.State, err)
			}
		}
	})
}

func BenchmarkOneTransfer(b *testing.B) {
	p := agentdtest.NewPair(b, tap.Constraints{Limits: tap.Limits{PerDay: "1000000000", Currency: "USD"}})
	for b.Loop() {
		Equal(b, Must(p.A.SendTransaction(b.Context(), world.Transfer(p.Connection, "1"), time.Minute)).State, tap.Authorized)
	}
}
