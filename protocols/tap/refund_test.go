package tap_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestARefundIsReadAlikeInAnyOrder(t *testing.T) {
	const payee, back, other = "eip155:1:0x01", "eip155:1:0x02", "eip155:1:0x03"
	paid := tap.Statement{Kind: tap.KindSettle, Side: tap.Payer, Address: payee, SettlementID: "c:1:tx/paid"}
	revert := func(by tap.Side) tap.Statement { return tap.Statement{Kind: tap.KindRevert, Side: by, Address: back} }
	say := func(kind tap.Kind, by tap.Side, address tap.Address, id tap.SettlementID) tap.Statement {
		return tap.Statement{Kind: kind, Side: by, Address: address, SettlementID: id}
	}
	for name, c := range map[string]struct {
		statements []tap.Statement
		want       string // the refund's state, address and id
		ticking    bool   // if it needs the statements to be seconds apart
	}{
		"none":                   {[]tap.Statement{paid, say(tap.KindSettle, tap.Payee, "", "c:1:tx/2")}, "  ", false},
		"open":                   {[]tap.Statement{paid, revert(tap.Payer)}, "requested " + back + " ", false},
		"paid":                   {[]tap.Statement{paid, revert(tap.Payer), say(tap.KindSettle, tap.Payee, "", "c:1:tx/2")}, "settled " + back + " c:1:tx/2", false},
		"paid with no id":        {[]tap.Statement{paid, revert(tap.Payer), say(tap.KindSettle, tap.Payee, "", "")}, "settled " + back + " ", false},
		"refused":                {[]tap.Statement{paid, revert(tap.Payer), say(tap.KindReject, tap.Payee, "", "")}, "rejected " + back + " ", false},
		"refused and asked anew": {[]tap.Statement{paid, revert(tap.Payer), say(tap.KindReject, tap.Payee, "", ""), revert(tap.Payer)}, "requested " + back + " ", false},
		"refused, then paid": {
			[]tap.Statement{paid, revert(tap.Payer), say(tap.KindReject, tap.Payee, "", ""), say(tap.KindSettle, tap.Payee, back, "c:1:tx/2")},
			"settled " + back + " c:1:tx/2", false,
		},
		"offered, redirected and paid": {
			[]tap.Statement{paid, revert(tap.Payee), say(tap.KindAuthorize, tap.Payer, other, ""), say(tap.KindSettle, tap.Payee, other, "c:1:tx/2")},
			"settled " + other + " c:1:tx/2", false,
		},
		"the settlement restated":      {[]tap.Statement{paid, revert(tap.Payer), say(tap.KindSettle, tap.Payee, "", paid.SettlementID)}, "requested " + back + " ", false},
		"the merchant's address":       {[]tap.Statement{say(tap.KindAuthorize, tap.Payee, payee, ""), paid, revert(tap.Payer)}, "requested " + back + " ", false},
		"the asker's word for payment": {[]tap.Statement{paid, revert(tap.Payer), say(tap.KindSettle, tap.Payer, payee, "c:1:tx/2")}, "requested " + back + " ", false},
		"a Reject before the payment":  {[]tap.Statement{say(tap.KindReject, tap.Payee, "", ""), paid, revert(tap.Payer)}, "requested " + back + " ", true},
	} {
		for _, step := range []didcomm.Time{1, 0} {
			if c.ticking && step == 0 {
				continue
			}
			random := rand.New(rand.NewPCG(1, 2))
			for range 30 {
				statements := slices.Clone(c.statements)
				for i := range statements {
					statements[i].MessageID, statements[i].Sent = fmt.Sprint(random.Int()), 100+step*didcomm.Time(i)
				}
				random.Shuffle(len(statements), func(i, j int) { statements[i], statements[j] = statements[j], statements[i] })
				r := tap.ReadRefund(statements).Refund
				if got := fmt.Sprint(r.State, " ", r.Address, " ", r.SettlementID); got != c.want {
					t.Fatalf("%s, %d s apart: got %q, want %q", name, step, got, c.want)
				}
			}
		}
	}
}
