package payments_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// A holder is [world.Customer], whose account a pair's node B keeps.
type holder struct {
	world.World
	*agentdtest.Pair
}

func newHolder(t *testing.T, constraints tap.Constraints, options ...agentdtest.Option) holder {
	w := world.New(t)
	return holder{w, w.NewPair(constraints, options...)}
}

func (h holder) limit(daily tap.Amount, currency tap.Currency) (api.Customer, error) {
	change := api.CustomerChange{Limits: tap.Limits{PerDay: daily, Currency: currency}}
	return h.B.SetCustomer(h.T.Context(), world.Customer, change)
}

func (h holder) spent() string {
	return Must(h.B.Customer(h.T.Context(), world.Customer)).Usage[0].Used.String()
}

func (h holder) rate(unit string, currency tap.Currency, price tap.Amount) {
	Must(h.B.SetRate(h.T.Context(), api.Rate{Asset: unit, Currency: currency, Price: price}))
}

// another returns the pair with a new connection.
func (h holder) another(constraints tap.Constraints) *agentdtest.Pair {
	pair := *h.Pair
	pair.Connection = h.World.Connect(h.A, h.B, constraints)
	return &pair
}

// waiting sends a transaction that B leaves for a person.
func (h holder) waiting(request api.TransactionRequest) api.Transaction {
	return h.TxIs(h.B, Must(h.A.SendTransaction(h.T.Context(), request, 0)).ID, tap.Pending)
}

func TestACustomersLimitHoldsAcrossConnections(t *testing.T) {
	h, ctx := newHolder(t, roomy), t.Context()
	h.rate(string(world.Asset), "EUR", "0.5")
	inEuros := tap.Constraints{Limits: tap.Limits{PerDay: "1000", Currency: "EUR"}}
	pairs := []*agentdtest.Pair{h.Pair, h.another(tap.Constraints{}), h.another(inEuros)}
	early := pairs[1].Transfer("37")
	Equal(t, len(Must(h.limit("487", "USD")).Connections), 3)
	Equal(t, h.spent(), "37")

	results := make([]api.Transaction, 9)
	var sending sync.WaitGroup
	for i := range results {
		sending.Go(func() { results[i] = pairs[i%3].Transfer("100") })
	}
	sending.Wait()
	var authorized []string
	for _, result := range results {
		if result.State == tap.Authorized {
			authorized = append(authorized, result.ID)
			continue
		}
		Equal(t, result.Code, tap.CodeOverCustomerDailyLimit)
		Equal(t, result.Reason, "it would exceed the customer's daily limit")
		Equal(t, h.TxIs(h.B, result.ID, tap.Rejected).Decision.Customer.Usage[0].Left.String(), "50")
	}
	Equal(t, fmt.Sprint(len(authorized), " ", h.spent()), "4 437")

	// The spender's word frees nothing, and the operator's does.
	Must(h.A.CancelTransaction(ctx, early.ID, ""))
	h.TxIs(h.B, early.ID, tap.Cancelled)
	Must(h.A.SettleTransaction(ctx, authorized[0], api.Settlement{SettlementID: world.Settlement, Amount: "60"}))
	h.TxIs(h.B, authorized[0], tap.Settled)
	Equal(t, h.spent(), "437")
	Must(h.B.ReleaseTransaction(ctx, early.ID))
	Must(h.B.ReleaseTransaction(ctx, authorized[0]))
	Equal(t, h.spent(), "360")

	// Stored values outlive the record and a change of rate. Another currency needs a rate.
	h.rate(string(world.Asset), "USD", "9")
	Must(h.B.EraseCustomer(ctx, world.Customer))
	Must(h.limit("487", "USD"))
	Equal(t, h.spent(), "360")
	Contains(t, Err(h.limit("5000", "GBP")), "no usable rate for", "in GBP")
	Equal(t, h.spent(), "360")
	h.rate("USD", "GBP", "2")
	Must(h.limit("5000", "GBP"))
	Equal(t, h.spent(), "720")
	Must(h.B.ReleaseTransaction(ctx, authorized[1]))
	Equal(t, h.spent(), "520")
}

func TestNoPersonOverridesACustomersLimit(t *testing.T) {
	h, ctx := newHolder(t, roomy), t.Context()
	Must(h.limit("100", "EUR"))
	approve := func(id string, value tap.Amount) error {
		return Err(h.B.ApproveTransaction(ctx, id, api.TransactionApproval{Value: value}))
	}
	unvalued := h.waiting(world.Transfer(h.Connection, "300"))
	Contains(t, unvalued.Reason, "no usable rate", "in EUR")
	Contains(t, approve(unvalued.ID, "1"), "no usable rate for USD in EUR")
	h.rate("USD", "EUR", "0.5")
	h.World.Advance(0) // The new rate has it looked at again.
	Contains(t, approve(unvalued.ID, "1"), "would exceed the customer's daily limit")

	h.rate(string(world.Asset), "EUR", "1")
	h.TxIs(h.B, unvalued.ID, tap.Rejected)
	bill := func(amount tap.Amount) string {
		terms := api.TransactionTerms{Type: tap.KindPayment, Asset: world.Asset, Amount: amount, Originator: world.Customer}
		return h.waiting(api.TransactionRequest{Peer: h.B.DID, TransactionTerms: terms}).ID
	}
	OK(t, approve(bill("60"), ""))
	Contains(t, approve(bill("41"), "1"), "would exceed the customer's daily limit")

	asked := Must(h.A.RequestConnection(ctx, api.ConnectionRequest{Peer: h.B.DID, ConnectionTerms: api.ConnectionTerms{
		For: world.Customer, Transactions: []api.TransactionTerms{{Asset: world.Asset, Amount: "30"}, {Asset: world.Asset, Amount: "30"}},
	}}))
	h.ConnectionIs(h.B, asked.ID, tap.Requested)
	Contains(t, Err(h.B.ApproveConnection(ctx, asked.ID, api.ConnectionApproval{})), "would exceed the customer's daily limit")

	// A plain peer's Payment is otherwise paid with no Authorize.
	wallet := h.Wallet(h.B)
	payment := wallet.Message(tap.KindPayment.Type(), world.Object{
		"asset": world.Asset, "amount": "41", "customer": world.Object{"@id": world.Customer},
		"merchant": world.Object{"@id": wallet.DID}, "agents": []world.Object{{"@id": wallet.DID, "for": wallet.DID}},
	})
	Contains(t, wallet.Send(payment), "202")
	paid := api.Settlement{SettlementID: world.Settlement}
	Contains(t, Err(h.B.SettleTransaction(ctx, payment.ID, paid)), "would exceed the customer's daily limit")
	Equal(t, h.spent(), "60")
	Must(h.B.EraseCustomer(ctx, world.Customer))
	Must(h.B.SettleTransaction(ctx, payment.ID, paid))
	Must(h.B.SetCustomer(ctx, world.Customer, api.CustomerChange{Limits: tap.Limits{PerTransaction: "9", Currency: "EUR"}}))
	Must(h.limit("200", "EUR"))
	Equal(t, h.spent(), "101")
}

func TestErasingAConnectionRefillsNoCustomer(t *testing.T) {
	Full(t)
	brief := world.Config(func(c *agentd.Config) { c.Transactions.Retention.Duration = time.Minute })
	h, ctx := newHolder(t, roomy, brief), t.Context()
	Must(h.limit("100", "USD"))
	sent := h.Transfer("70")
	Must(h.B.CancelConnection(ctx, h.Connection, ""))
	h.Quiet(h.A, h.B)
	h.World.Advance(2 * time.Minute)
	Eventually(t, true, func() bool { return Must(h.B.Transaction(ctx, sent.ID)).Erased })
	Equal(t, h.spent(), "70")
	Equal(t, len(Must(h.B.EraseCustomer(ctx, world.Customer)).Connections), 0)
	Must(h.limit("100", "USD"))
	Equal(t, h.spent(), "70")
}

func TestARestoredNodeRecoversACustomersTotals(t *testing.T) {
	Full(t)
	h, ctx := newHolder(t, tap.Constraints{}), t.Context()
	absent := h.NewNode("C")
	h.World.Pair(absent, h.B, roomy)
	h.Quiet(absent, h.B)
	absent.Stop()
	Must(h.limit("100", "USD"))
	backup := h.Backup(h.B)
	h.rate(string(world.Asset), "USD", "2")
	Equal(t, h.Pair.Transfer("35").State, tap.Authorized)
	h.Quiet(h.A, h.B)
	h.Restore(h.B, backup)
	h.Reconciled(h.B, h.A.DID)
	Equal(t, h.spent(), "70")
	Equal(t, h.Pair.Transfer("31").Code, tap.CodeOverCustomerDailyLimit)
	unsure := h.waiting(world.Transfer(h.Connection, "1"))
	Contains(t, unsure.Reason, "the customer's totals may be out of date")
	Contains(t, Err(h.B.ApproveTransaction(ctx, unsure.ID, api.TransactionApproval{})), "until this node has reconciled")
}

func TestACustomersRecord(t *testing.T) {
	w, ctx := world.New(t), t.Context()
	n := w.NewNode("bank")
	const ana, ben = "mailto:ana@example.com", "https://bank.example/customers/ben?x=1#me"
	const person = `{"name": {"nameIdentifier": [{"primaryIdentifier": "Quintanilla", "nameIdentifierType": "LEGL"}]}}`
	Contains(t, Err(n.SetCustomer(ctx, "ana@example.com", api.CustomerChange{})), "type mailto:ana@example.com")
	Must(n.SetCustomer(ctx, ana, api.CustomerChange{
		Name: new("Anita"), Identity: []byte(person), Addresses: []tap.Address{listedAddress}, AcceptDeposits: new(true),
		Limits: tap.Limits{PerDay: "10", PerWeek: "20", Currency: "USD"},
	}))
	changed := Must(n.SetCustomer(ctx, ana, api.CustomerChange{RemoveLimits: []string{"per_day"}}))
	Equal(t, changed.Limits, tap.Limits{PerWeek: "20", Currency: "USD"})
	Equal(t, fmt.Sprint(changed.Name, changed.HasIdentity, changed.AcceptDeposits, len(changed.Addresses)), "Anitatrue true 1")
	Contains(t, Err(n.SetCustomer(ctx, ana, api.CustomerChange{Limits: tap.Limits{Currency: "EUR"}})), "per_week")
	Contains(t, string(Must(n.CustomerIdentity(ctx, ana)).Identity), `{"naturalPerson":`, "Quintanilla")

	sameAddress := api.CustomerChange{Addresses: []tap.Address{tap.Address(strings.ToLower(string(listedAddress)))}}
	Contains(t, Err(n.SetCustomer(ctx, ben, sameAddress)), "belongs to the customer "+ana)
	n.Stop()
	Equal(t, strings.Contains(world.DumpState(t, n), "Quintanilla"), false)
	n.Start()
	Must(n.EraseCustomer(ctx, ana))
	Contains(t, Err(n.CustomerIdentity(ctx, ana)), "there is no customer")
	Equal(t, w.Logged(n, "customer.erased")[0].Subject, changed.Reference)
	n.Stop()
	stored := world.DumpState(t, n)
	for _, personal := range []string{"ana@", "Anita", string(listedAddress)} {
		Equal(t, strings.Contains(stored, personal), false)
	}
	n.Start()
	Equal(t, Must(n.SetCustomer(ctx, ben, sameAddress)).ID, ben)
}
