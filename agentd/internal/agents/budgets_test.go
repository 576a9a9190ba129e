package agents_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// A purse is a connected pair whose sending node has callers with budgets.
type purse struct {
	world.World
	p *agentdtest.Pair
}

func newPurse(t *testing.T) purse {
	w := world.New(t)
	p := w.NewPair(tap.Constraints{Purposes: []tap.Purpose{"SUPP"}, Limits: tap.Limits{PerDay: "1000", Currency: "USD"}})
	Must(p.A.SetRate(t.Context(), api.Rate{Asset: string(world.Asset), Currency: "USD", Price: "1"}))
	return purse{w, p}
}

func daily(amount tap.Amount) *api.Budget {
	return &api.Budget{Limits: tap.Limits{PerDay: amount, Currency: "USD"}}
}

func (s purse) as(token string) *client.Client {
	c := client.New(s.p.A.AdminURL, token)
	s.T.Cleanup(c.Close)
	return c
}

func (s purse) key(name string, budget *api.Budget, scopes ...string) *client.Client {
	if scopes == nil {
		scopes = []string{"tx:send:" + s.p.Connection}
	}
	return s.as(Must(s.p.A.CreateAPIKey(s.T.Context(), api.Key{Name: name, Scopes: scopes, Budget: budget})).Key)
}

func (s purse) agent(name string, budget *api.Budget) world.OAuthClient {
	return s.OAuthClient(s.p.A, name, "tx:send", func(a *api.Agent) { a.Budget = budget })
}

func (s purse) askToLend(token, to string, budget any) world.Page {
	body := world.Object{"delegateeAgentId": to, "scopes": []string{"tx:send:" + s.p.Connection}, "ttlSeconds": 600}
	if budget != nil {
		body["budget"] = budget
	}
	return bearing(s.T, token, "POST", s.p.A.URL+"/oauth2/token/delegate", body)
}

func (s purse) lend(token, to string, budget any) string {
	var answer struct{ DelegationToken string }
	page := s.askToLend(token, to, budget)
	Equal(s.T, page.Status, 201)
	OK(s.T, json.Unmarshal([]byte(page.Body), &answer))
	return answer.DelegationToken
}

type term = func(*api.TransactionRequest)

func (s purse) request(amount tap.Amount, terms ...term) api.TransactionRequest {
	request := world.Transfer(s.p.Connection, amount)
	for _, apply := range terms {
		apply(&request)
	}
	return request
}

func (s purse) send(c *client.Client, amount tap.Amount, terms ...term) (api.Transaction, error) {
	sent, err := c.SendTransaction(s.T.Context(), s.request(amount, terms...), 0)
	if err != nil {
		return sent, err
	}
	return c.AwaitTransaction(s.T.Context(), sent.ID)
}

// pay returns the state that a transfer comes to, or the code that refuses it.
func (s purse) pay(c *client.Client, amount tap.Amount, terms ...term) string {
	sent, err := s.send(c, amount, terms...)
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return refusal.Code
	}
	return string(Must(sent, err).State)
}

func (s purse) left(c *client.Client) (left []string) {
	for _, b := range Must(c.Allowance(s.T.Context())).Budgets {
		left = append(left, b.Usage[0].Left.String())
	}
	return left
}

func under(key string) term { return func(r *api.TransactionRequest) { r.IdempotencyKey = key } }

func TestOnlyTheDecidingSideRefillsABudget(t *testing.T) {
	s := newPurse(t)
	ctx := t.Context()
	c := s.key("buyer", daily("100"), "tx:send", "decide")
	left := func() string { return fmt.Sprint(s.left(c)) }
	Equal(t, s.pay(c, "100.01"), "over_budget")
	Equal(t, s.pay(c, "30", func(r *api.TransactionRequest) { r.Purpose = "GAMB" }), "rejected")
	Equal(t, left(), "[100]")

	Must(c.CancelTransaction(ctx, Must(s.send(c, "30")).ID, ""))
	Must(c.RejectTransaction(ctx, Must(s.send(c, "20")).ID, ""))
	s.Quiet(s.p.A, s.p.B)
	Equal(t, left(), "[50]")

	paid := Must(s.send(c, "50"))
	Equal(t, s.pay(c, "0.01"), "over_budget")
	Must(s.p.B.RejectTransaction(ctx, paid.ThreadID, ""))
	Eventually(t, "[50]", left)
	Must(c.SettleTransaction(ctx, paid.ID, api.Settlement{SettlementID: "eip155:1:tx/0x1234"}))
	Equal(t, left(), "[0]")

	s.AdvanceToNextDay()
	Equal(t, s.pay(c, "100"), "authorized")
}

func TestABudgetCountsWhatIsQueuedOnEveryWayOfSending(t *testing.T) {
	s := newPurse(t)
	ctx := t.Context()
	c := s.key("buyer", daily("100"), "tx:send", "connect")
	s.p.B.Stop()
	var queued atomic.Int32
	var senders sync.WaitGroup
	for range 20 {
		senders.Go(func() {
			if _, err := c.SendTransaction(ctx, s.request("30"), 0); err == nil {
				queued.Add(1)
			}
		})
	}
	senders.Wait()
	Equal(t, queued.Load(), 3)

	terms := s.request("6").TransactionTerms
	terms.Originator = world.Customer
	rows := []api.BatchRow{{Reference: "a", TransactionTerms: terms}, {Reference: "b", TransactionTerms: terms}}
	Contains(t, Err(c.SendBatch(ctx, api.BatchRequest{Connection: s.p.Connection, Rows: rows})), "rows[1]", "the budget of key:buyer")
	terms.Amount = "11"
	carrying := api.ConnectionTerms{For: world.Customer, Transactions: []api.TransactionTerms{terms}}
	for _, err := range []error{
		Err(c.SendTransaction(ctx, api.TransactionRequest{Peer: s.p.B.DID, TransactionTerms: terms}, 0)),
		Err(c.RequestConnection(ctx, api.ConnectionRequest{Peer: s.p.B.DID, ConnectionTerms: carrying})),
		Err(c.CreateInvitation(ctx, api.InvitationRequest{Connection: &carrying})),
		Err(c.CreateInvitation(ctx, api.InvitationRequest{Transaction: &terms})),
	} {
		Contains(t, err, "would exceed the daily limit of 100 USD (90 used, 10 left)")
	}
}

func TestABudgetNeedsARateAndCountsTheDearestPrice(t *testing.T) {
	s := newPurse(t)
	const coin = "eip155:1/slip44:60"
	c := s.key("buyer", &api.Budget{Limits: tap.Limits{PerTransaction: "100", Currency: "USD"}})
	Equal(t, s.pay(c, "1", func(r *api.TransactionRequest) {
		r.Asset, r.Value = coin, tap.Money{Amount: "1", Currency: "USD"}
	}), "no_rate")
	Must(s.p.A.SetRate(t.Context(), api.Rate{Asset: coin, Currency: "USD", Price: "2000", MaxAge: api.Duration{Duration: time.Hour}}))
	Equal(t, s.pay(c, "1", func(r *api.TransactionRequest) {
		r.Type, r.Asset, r.Currency = tap.KindPayment, "", "USD"
		r.Prices = []tap.Price{{Unit: string(world.Asset), Amount: "1"}, {Unit: coin, Amount: "1"}}
	}), "over_budget")
	inCoin := func(r *api.TransactionRequest) { r.Asset = coin }
	Equal(t, s.pay(c, "0.06", inCoin), "over_budget")
	s.Advance(2 * time.Hour)
	Equal(t, s.pay(c, "0.01", inCoin), "no_rate")
}

func TestABudgetPaysOnlyItsPayees(t *testing.T) {
	s := newPurse(t)
	const (
		listed tap.Address = "eip155:1:0x00000000000000000000000000000000000000aa"
		other  tap.Address = "eip155:1:0x00000000000000000000000000000000000000bb"
	)
	to := func(id string, address tap.Address) term {
		return func(r *api.TransactionRequest) { r.Beneficiary, r.Address = id, address }
	}
	named := s.key("named", &api.Budget{Beneficiaries: []string{"did:example:shop"}})
	Equal(t, s.pay(named, "1"), "payee_not_allowed")
	Equal(t, s.pay(named, "1", to("did:example:thief", "")), "payee_not_allowed")
	Equal(t, s.pay(named, "1", to("did:example:shop", other)), "payee_not_allowed")
	Equal(t, s.pay(named, "1", to("did:example:shop", "")), "authorized")

	addressed := s.key("addressed", &api.Budget{Addresses: []tap.Address{listed}})
	Equal(t, s.pay(addressed, "1", to("did:example:shop", "")), "payee_not_allowed")
	Equal(t, s.pay(addressed, "1", to("", other)), "payee_not_allowed")
	paid := Must(s.send(addressed, "1", to("did:example:shop", "eip155:1:0x00000000000000000000000000000000000000AA")))
	Must(addressed.SettleTransaction(t.Context(), paid.ID, api.Settlement{SettlementID: "eip155:1:tx/0x1234"}))
	Contains(t, Err(addressed.RevertTransaction(t.Context(), paid.ID, api.Reversal{Address: other, Reason: "mine"})), "not one that it lists")
}

func TestADelegationSpendsFromEveryBudgetAboveIt(t *testing.T) {
	s := newPurse(t)
	boss, worker, helper := s.agent("boss", daily("100")), s.agent("worker", daily("1")), s.agent("helper", nil)
	lent := s.lend(boss.Token(), worker.ID, daily("60"))
	nested := s.as(s.lend(lent, helper.ID, daily("500")))
	Equal(t, s.pay(nested, "61"), "over_budget")
	Equal(t, s.pay(nested, "50"), "authorized")
	Equal(t, fmt.Sprint(s.left(nested), s.left(s.as(worker.Token()))), "[450 10 50] [1]")

	exchanged := Must(helper.Exchange(boss.Token(), "tx:send", ""))
	for _, token := range []string{exchanged, s.lend(boss.Token(), helper.ID, nil), s.lend(exchanged, worker.ID, nil)} {
		Equal(t, s.pay(s.as(token), "51"), "over_budget")
	}
	Equal(t, s.pay(s.as(exchanged), "45"), "authorized")
	Equal(t, s.pay(nested, "6"), "over_budget")

	for _, budget := range []string{`{}`, `{"daily": "5"}`, `{"limits": {"per_day": "5"}}`, `{"beneficiaries": []}`, `null`,
		`{"limits": {"per_day": null, "per_week": "5", "currency": "USD"}}`} {
		Contains(t, s.askToLend(boss.Token(), worker.ID, json.RawMessage(budget)), "400 ", "INVALID_BUDGET")
	}
	misplaced := world.Object{"delegateeAgentId": worker.ID, "scopes": []string{"tx:send"}, "ttlSeconds": 600, "limits": daily("5").Limits}
	Contains(t, bearing(t, boss.Token(), "POST", s.p.A.URL+"/oauth2/token/delegate", misplaced), "400 ", "belongs in the budget")
}

func TestChangingABudgetKeepsWhatWasSpent(t *testing.T) {
	s := newPurse(t)
	ctx := t.Context()
	c := s.key("buyer", daily("100"), "tx:send")
	first := Must(s.send(c, "80", under("order-1")))
	weekly := api.Budget{Limits: tap.Limits{PerWeek: "90", Currency: "USD"}}
	Equal(t, Must(s.p.A.SetAPIKeyBudget(ctx, "buyer", weekly)).Budget.Usage[0].Left.String(), "10")
	weekly.Limits.Currency = "EUR"
	Contains(t, Err(s.p.A.SetAPIKeyBudget(ctx, "buyer", weekly)), "counted in USD")
	Must(s.p.A.RemoveAPIKeyBudget(ctx, "buyer"))
	Equal(t, Must(s.send(c, "80", under("order-1"))).ID, first.ID)

	shared := Must(s.send(c, "200", under("order-2")))
	Must(s.p.A.SetAPIKeyBudget(ctx, "buyer", *daily("1")))
	Equal(t, Must(s.send(c, "200", under("order-2"))).ID, shared.ID)
	Contains(t, Err(s.p.A.CreateAPIKey(ctx, api.Key{Name: "root", Scopes: []string{"admin"}, Budget: daily("1")})), "could lift")
	Equal(t, len(Must(s.p.A.APIKeys(ctx, api.Paging{})).Items), 1)
}

func TestARestoreRefillsNoBudget(t *testing.T) {
	s := newPurse(t)
	key := Must(s.p.A.CreateAPIKey(t.Context(), api.Key{Name: "buyer", Scopes: []string{"tx:send"}, Budget: daily("100")})).Key
	backup := s.Backup(s.p.A)
	first := Must(s.send(s.as(key), "80", under("order-1")))
	s.Quiet(s.p.A, s.p.B)
	s.p.B.Stop()
	s.Restore(s.p.A, backup)
	c := s.as(key)
	Equal(t, s.pay(c, "80"), "unreconciled")
	s.p.B.Start()
	s.Reconciled(s.p.A, s.p.B.DID)
	Equal(t, s.pay(c, "80"), "over_budget")
	Equal(t, Must(s.send(c, "80", under("order-1"))).ThreadID, first.ThreadID)
}

func TestCallersHaveTheirOwnIdempotencyKeysAndPayments(t *testing.T) {
	s := newPurse(t)
	ctx := t.Context()
	boss, worker := s.agent("boss", nil), s.agent("worker", nil)
	callers := []*client.Client{
		s.p.A.Client, s.as(boss.Token()), s.as(worker.Token()), s.as(s.lend(boss.Token(), worker.ID, nil)),
		s.key("one", nil), s.key("two", nil), s.key("budgeted", daily("5"), "tx:send"),
	}
	var ids []string
	for _, c := range callers {
		sent := Must(s.send(c, "1", under("order-1")))
		Equal(t, Must(s.send(c, "1", under("order-1"))).ID, sent.ID)
		Contains(t, Err(s.send(c, "2", under("order-1"))), sent.ID)
		ids = append(ids, sent.ID)
	}
	Equal(t, s.Used(s.p.B, s.p.Connection), "7")
	Equal(t, Must(s.send(s.key("backend", nil, "tx:send"), "1", under("order-1"))).ID, ids[0])
	Equal(t, Must(s.send(s.as(s.lend(boss.Token(), worker.ID, nil)), "1", under("order-1"))).ID, ids[3])

	for i, c := range callers[1:] {
		for _, filter := range []api.ThreadFilter{{}, {Connection: s.p.Connection}, {State: tap.Authorized, Peer: s.p.B.DID}} {
			own := Must(c.Transactions(ctx, filter)).Items
			if i == 0 { // The boss also sees what the worker sent for it.
				Equal(t, own[0].ID, ids[3])
				own = own[1:]
			}
			Equal(t, len(own), 1)
			Equal(t, own[0].ID, ids[i+1])
		}
	}
	budgeted := callers[6]
	Must(budgeted.Transaction(ctx, ids[6]))
	for _, err := range []error{
		Err(budgeted.Transaction(ctx, ids[0])), Err(budgeted.CancelTransaction(ctx, ids[0], "")),
		Err(budgeted.SettleTransaction(ctx, ids[0], api.Settlement{SettlementID: "eip155:1:tx/0x1234"})),
	} {
		Contains(t, err, "only its own payments")
	}
	Contains(t, Err(budgeted.Transactions(ctx, api.ThreadFilter{Paging: api.Paging{Cursor: "junk"}})), "the cursor")

	other := s.Connect(s.p.A, s.p.B, tap.Constraints{})
	bound := callers[4]
	Equal(t, Must(bound.Connection(ctx, s.p.Connection)).Usage[0].Left.String(), "993")
	Equal(t, len(Must(bound.Connections(ctx, api.ThreadFilter{})).Items), 1)
	Equal(t, len(Must(callers[1].Allowance(ctx)).Connections), 2)
	Contains(t, Err(bound.Connection(ctx, other)), "needs the scope")
	Contains(t, Err(bound.Transactions(ctx, api.ThreadFilter{Connection: other})), "needs the scope")

	narrowed := s.as(Must(boss.Ask(nil, "tx:send:"+other)))
	Equal(t, len(Must(narrowed.Transactions(ctx, api.ThreadFilter{})).Items), 0)
}

func TestACheckSendsNothing(t *testing.T) {
	s := newPurse(t)
	c := s.key("buyer", daily("2000"))
	sent := Must(s.send(c, "600", under("order-1")))
	s.Quiet(s.p.A, s.p.B)
	logged := len(s.Logged(s.p.A, ""))
	check := func(amount tap.Amount, terms ...term) string {
		result := Must(c.CheckTransaction(t.Context(), s.request(amount, terms...)))
		Equal(t, result.Fits, result.Reason == "")
		return fmt.Sprint(result.Fits, " ", result.Code+result.Sent)
	}
	Equal(t, check("400", under("order-2")), "true ")
	Equal(t, check("401"), "false over_daily_limit")
	Equal(t, check("1401"), "false over_budget")
	Equal(t, check("1", func(r *api.TransactionRequest) { r.Purpose = "GAMB" }), "false purpose_not_allowed")
	Equal(t, check("600", under("order-1")), "true "+sent.ID)
	Equal(t, check("1", under("order-1")), "false idempotency_key_reused")
	Equal(t, len(s.Logged(s.p.A, "")), logged)
	Equal(t, fmt.Sprint(s.left(c)), "[1400]")
	Equal(t, s.pay(c, "3", under("order-2")), "authorized")
}
