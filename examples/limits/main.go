// Limits shows package agentdtest outside a test: two connected nodes, a daily
// limit, and a clock that can be moved.
package main

import (
	"fmt"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/examples/internal/program"
	"github.com/peeragent/agentd/protocols/tap"
)

func main() {
	t := new(program.T) // In a test this is the *testing.T.
	defer t.Done()

	pair := agentdtest.NewPair(t, tap.Constraints{Limits: tap.Limits{PerDay: "250", Currency: "USD"}})
	fmt.Println(pair.Transfer("200").State)
	fmt.Println(pair.Transfer("200").Reason)
	pair.Advance(24 * time.Hour)
	fmt.Println(pair.Transfer("200").State)
}
