package operator_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

var invalidInput = regexp.MustCompile(`name="(\w+)"[^>]*aria-invalid`)

func TestTheConsoleShowsARefusalAtItsField(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(tap.Constraints{Limits: tap.Limits{
		PerTransaction: "1000", PerDay: "2000", PerWeek: "3000", PerMonth: "4000", PerYear: "5000", Currency: "USD",
	}})
	Must(p.B.SetCustomer(t.Context(), world.Customer, api.CustomerChange{Name: new("Kiln")}))
	v := desk{World: w, node: p.B}.visit(p.B.Client)
	connection, customer := "connections/"+p.Connection, "customers/"+world.Customer
	// The first field of each is the wrong one, and an empty one is what is missing.
	for _, mistake := range [][]string{
		{connection, "Save the limits", "per_transaction", "1001"},
		{connection, "Save the limits", "per_day", "2001"},
		{connection, "Save the limits", "per_week", "3001"},
		{connection, "Save the limits", "per_month", "4001"},
		{connection, "Save the limits", "per_year", "5001"},
		{customer, "Save the limits", "currency", "", "per_day", "5"},
		{customer, "Save the customer", "address", "nowhere"},
		{customer, "Save the customer", "ivms101", "{"},
		{"customers", "Add the customer", "id", "no id", "name", "Kiln"},
		{"rates", "Set the rate", "asset", "NOSUCH", "price", "1", "currency", "USD"},
		{"rates", "Set the rate", "price", "-1", "asset", "USDC@ethereum", "currency", "USD"},
		{"policies", "Add the policy", "currency", "", "kind", "purpose", "amount", "5"},
		{"peers", "Add the partner", "did", "nobody", "label", "Harbour"},
		{"invitations", "Accept the invitation", "invitation", "nonsense"},
		{"invitations", "Make the invitation", "for", "no id"},
		{"invitations", "Make the invitation", "currency", "", "for", world.Customer, "per_day", "5"},
	} {
		refused := v.submit(v.page(mistake[0]), mistake[1], mistake[2:]...).Body
		if blamed := invalidInput.FindStringSubmatch(refused); blamed == nil || blamed[1] != mistake[2] {
			t.Errorf("%q is blamed on %q: %s", mistake, blamed, regexp.MustCompile(`role="alert">.*`).FindString(refused))
		}
		Contains(t, refused, mistake[3])
	}
}

func TestTheConsoleNamesACustomerByItsOwnRecord(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	v := desk{World: w, node: p.B}.visit(p.B.Client)
	sent := p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "1", Beneficiary: "did:example:kiln", BeneficiaryName: "Harbour"})
	Contains(t, v.page("transactions/"+sent.ID), "Harbour", "Name as the partner claims it")
	Must(p.B.SetCustomer(t.Context(), "did:example:kiln", api.CustomerChange{Name: new("Kiln")}))
	Must(p.B.SetCustomer(t.Context(), world.Customer, api.CustomerChange{Name: new("Casa Verde")}))
	Contains(t, v.page("transactions/"+sent.ID), "Casa Verde", "<bdi>Kiln", "The partner calls them “<bdi>Harbour")
	Equal(t, strings.Contains(v.page("transactions"), "Harbour"), false)
}

func TestTheConsoleChangesOnlyTheLimitsThatItShowed(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	v := desk{World: w, node: p.B}.visit(p.B.Client)
	stale := v.page("connections/" + p.Connection)
	Must(p.B.LimitConnection(t.Context(), p.Connection, api.ConnectionLimits{PerTransaction: "5"}))
	Equal(t, v.press(stale, "Save the limits", "per_day", "20"), 409)
	Equal(t, Must(p.B.Connection(t.Context(), p.Connection)).Limits.PerTransaction, "5")
}

func TestNoLinkMakesTheConsoleConfirmAnAction(t *testing.T) {
	d := newDesk(t)
	v := d.visit(d.node.Client)
	approved, other := "transactions/"+d.view(d.transfer("")).ID, "transactions/"+d.view(d.transfer("")).ID
	_, receipt, _ := strings.Cut(v.submit(v.page(approved), "Approve").Header.Get("Location"), "?")
	Contains(t, v.page(approved+"?"+receipt), "Your approval is recorded")
	Equal(t, strings.Contains(v.page(other+"?"+receipt), "Your approval is recorded"), false)
}
