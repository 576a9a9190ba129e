package sample_test

import (
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/sample"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestThePastHasEveryKindOfWork(t *testing.T) {
	Full(t)
	network := sample.NewNetwork(t)
	past := sample.Fill(t.Context(), t, network, network.Node("Acme Payroll"), network.Node("Borealis Custody"))
	count := func(filter api.ThreadFilter) int {
		filter.Limit = 500
		return len(Must(past.Bank.Transactions(t.Context(), filter)).Items)
	}
	Equal(t, len(past.Partners), 10)
	Equal(t, count(api.ThreadFilter{State: tap.Settled}) > 200, true)
	Equal(t, count(api.ThreadFilter{State: tap.Rejected}) > 10, true)
	Equal(t, count(api.ThreadFilter{State: tap.Pending}), 3)
	Equal(t, count(api.ThreadFilter{State: tap.Reverted}), 1)
	Equal(t, count(api.ThreadFilter{Flagged: true}), 1)
}
