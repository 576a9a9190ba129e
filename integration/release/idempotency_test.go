package release

import (
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestIdempotencyKeysThatWereSharedStillHold(t *testing.T) {
	old := released(t)
	p := introduce(old.start(t, "requester"), old.start(t, "authorizer"))
	connection := p.connect()
	keys := map[string]string{}
	for _, name := range []string{"first", "second"} {
		keys[name] = p.requester.must("apikey", "create", name, "--scopes", "tx:send:"+connection, "--field", "key")
	}
	send := func(name string, amount tap.Amount) (api.Transaction, error) {
		caller := client.New(p.requester.AdminURL, keys[name])
		defer caller.Close()
		terms := api.TransactionTerms{Asset: tap.Asset(asset), Amount: amount}
		return caller.SendTransaction(t.Context(), api.TransactionRequest{Connection: connection, TransactionTerms: terms, IdempotencyKey: "order-1"}, 0)
	}
	sent := Must(send("first", "10"))
	p.requester.stop()
	p.requester.startAs(present(t))

	Equal(t, Must(send("first", "10")).ID, sent.ID)
	Equal(t, Must(send("second", "10")).ID, sent.ID)
	Contains(t, Err(send("first", "11")), "used for a different transaction")
	Equal(t, Must(send("second", "11")).Amount, "11")
}
