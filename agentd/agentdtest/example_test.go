package agentdtest_test

import (
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/protocols/tap"
)

// program stands in for the *testing.T that a test would pass.
type program struct{ cleanups []func() }

func (*program) Helper()                           {}
func (p *program) Cleanup(f func())                { p.cleanups = append(p.cleanups, f) }
func (*program) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func (p *program) end() {
	for _, cleanup := range slices.Backward(p.cleanups) {
		cleanup()
	}
}

func ExampleNewPair() {
	t := new(program)
	defer t.end()
	pair := agentdtest.NewPair(t, tap.Constraints{Limits: tap.Limits{PerDay: "250", Currency: "USD"}})
	fmt.Println(pair.Transfer("200").State)
	fmt.Println(pair.Transfer("200").State)
	// Output:
	// authorized
	// rejected
}
