package payments_test

import (
	"flag"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// The property test is seeded and short unless -rapid.seed and -rapid.checks say otherwise.
func init() {
	checks := strconv.Itoa(Sized(6, 25))
	for name, value := range map[string]string{"rapid.seed": "15", "rapid.checks": checks, "rapid.steps": "40", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

// A spend is the model of one transfer. It shares no code with the node.
type spend struct {
	id                            string
	envelope                      []byte
	at                            time.Time
	amount                        int
	authorized, released, settled bool
}

func (s *spend) counts() bool { return s.authorized && (!s.released || s.settled) }

var modelPeriods = []struct {
	limit int
	name  func(time.Time) string
}{
	{100, func(t time.Time) string { return t.Format("2006-01-02") }},
	{220, func(t time.Time) string { return fmt.Sprint(t.ISOWeek()) }},
	{400, func(t time.Time) string { return t.Format("2006-01") }},
	{700, func(t time.Time) string { return t.Format("2006") }},
}

func total(spends []*spend, period func(time.Time) string, at time.Time) (sum int) {
	for _, s := range spends {
		if s.counts() && period(s.at) == period(at) {
			sum += s.amount
		}
	}
	return sum
}

func TestLimitsMatchAModel(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("B")
	w.Advance(time.Date(2040, 12, 20, 0, 30, 0, 0, time.UTC).Sub(w.Now())) // Whole hours from here never meet midnight.
	rapid.Check(t, func(t *rapid.T) {
		p, connection := w.ConnectWallet(n, tap.Constraints{Limits: tap.Limits{
			PerTransaction: "60", PerDay: "100", PerWeek: "220", PerMonth: "400", PerYear: "700", Currency: "USD",
		}})
		var spends []*spend
		pick := func(t *rapid.T, eligible func(*spend) bool) *spend {
			choices := slices.DeleteFunc(slices.Clone(spends), func(s *spend) bool { return !eligible(s) })
			if len(choices) == 0 {
				t.Skip("no such transfer yet")
			}
			return choices[rapid.IntRange(0, len(choices)-1).Draw(t, "transfer")]
		}
		unsettled := func(s *spend) bool { return !s.settled }
		send := func(t *rapid.T) {
			s := &spend{at: w.Now(), amount: rapid.IntRange(1, 65).Draw(t, "amount")}
			s.authorized = s.amount <= 60
			for _, period := range modelPeriods {
				s.authorized = s.authorized && total(spends, period.name, s.at)+s.amount <= period.limit
			}
			m := world.TransferMessage(p, connection, strconv.Itoa(s.amount))
			m.ReturnRoute = "all"
			s.id, s.envelope = m.ID, p.Pack(m)
			if answer := p.Post(s.envelope); (answer.Message.Type == tap.KindAuthorize.Type()) != s.authorized {
				t.Fatalf("the model says fits = %v, and the node says %v", s.authorized, answer)
			}
			spends = append(spends, s)
		}
		t.Repeat(map[string]func(*rapid.T){
			"send": send, "send more": send, "send still more": send,
			"the spender cancels": func(t *rapid.T) {
				p.Send(world.ReplyMessage(p, tap.KindCancel, pick(t, unsettled).id, testpeer.Object{}))
			},
			"the spender settles": func(t *rapid.T) {
				s := pick(t, unsettled)
				p.Send(world.ReplyMessage(p, tap.KindSettle, s.id, testpeer.Object{"amount": strconv.Itoa(rapid.IntRange(1, s.amount).Draw(t, "paid"))}))
				s.settled = true
			},
			"the operator releases": func(t *rapid.T) {
				s := pick(t, func(s *spend) bool { return s.counts() && !s.settled })
				Must(n.ReleaseTransaction(ctx, s.id))
				s.released = true
			},
			"redeliver": func(t *rapid.T) { p.Post(pick(t, func(*spend) bool { return true }).envelope) },
			"restart":   func(*rapid.T) { n.Stop(); n.Start() },
			"the clock jumps": func(t *rapid.T) {
				w.Advance(time.Duration(rapid.SampledFrom([]int{1, 11, 24, 24, 72, 24 * 9, -5}).Draw(t, "hours")) * time.Hour)
			},
			"": func(t *rapid.T) {
				for i, usage := range Must(n.Connection(ctx, connection)).Usage {
					if want := total(spends, modelPeriods[i].name, w.Now()); usage.Used.String() != strconv.Itoa(want) {
						t.Fatalf("the %s has %s used, and the model %d", usage.Period, usage.Used, want)
					}
				}
			},
		})
		Equal(w.T, len(Must(n.Transactions(ctx, api.ThreadFilter{Connection: connection, Paging: api.Paging{Limit: 1000}})).Items), len(spends))
	})
}
